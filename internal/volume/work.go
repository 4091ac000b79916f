package volume

import "github.com/msrfs/msrfs/internal/pool"

// room sums the free space of the disks, ballast included.
func (v *Volume) room() (bytes int64) {
	for _, m := range v.pool.View().Those(pool.Member.Online) {
		bytes += m.Probe.FreeBytes + m.Probe.BallastBytes
	}
	return bytes
}
