package report

// Refusal is the error of a volume that will not open as it is. Its steps lead on.
type Refusal struct {
	Finding
	Cause error
}

func (r *Refusal) Error() string { return r.Message }

func (r *Refusal) Unwrap() error { return r.Cause }
