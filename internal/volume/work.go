package volume

import (
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/tree"
)

// room sums the free space of the disks, ballast included.
func (v *Volume) room() (bytes int64) {
	for _, m := range v.pool.View().Those(pool.Member.Online) {
		bytes += m.Probe.FreeBytes + m.Probe.BallastBytes
	}
	return bytes
}

// WasMisread reports, once, that reads of a file may have given bytes which a scrub has
// since found wrong. Whoever has cached them should drop them.
func (v *Volume) WasMisread(ino tree.Ino) bool { return v.repairer.WasMisread(ino) }
