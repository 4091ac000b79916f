package report

// Shape is a number of data and parity chunks, and what a volume's disks would hold with it.
type Shape struct {
	Data   int `json:"data"`
	Parity int `json:"parity"`
	// These are as in Space.
	TotalBytes    int64 `json:"total_bytes"`
	UnusableBytes int64 `json:"unusable_bytes"`
}
