package capacity

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/placement"
)

const (
	// DefaultWidth is the most disks that a stripe spans unless asked.
	DefaultWidth = 12
	// Less than one part in negligible is not worth a change of shape.
	negligible = 50
)

// Shape says what the disks would hold if all the data had this shape.
func (r Room) Shape(data, parity int) report.Shape {
	disks := r.emptied()
	slotBytes := placement.Usable(disks, data+parity)
	return report.Shape{
		Data: data, Parity: parity,
		TotalBytes:    max(0, slotBytes-r.SpareBytes) * int64(data),
		UnusableBytes: leftOver(disks, data+parity, slotBytes),
	}
}

// Roomiest returns the shape with this parity that holds most, or the zero Shape if there is
// none. It passes over those that survive fewer lost drives or hosts than the present code
// would with that parity.
func (r Room) Roomiest(parity int) (best report.Shape) {
	drives, hosts := r.survives(r.width(), parity)
	for width := parity + 1; width <= min(len(r.Disks), max(DefaultWidth, r.Code.N)); width++ {
		if _, err := codec.Resolve(codec.Params{N: width, K: width - parity}); err != nil {
			continue
		}
		if d, h := r.survives(width, parity); d < drives || h < hosts {
			continue
		}
		if shape := r.Shape(width-parity, parity); shape.TotalBytes > best.TotalBytes {
			best = shape
		}
	}
	return best
}

// Better returns the shape that would turn unusable space into room for files, with the same
// protection. It is the zero Shape if there is none, or if disks are absent.
func (r Room) Better() report.Shape {
	if r.Absent > 0 || len(r.Disks) < r.Code.N {
		return report.Shape{}
	}
	parity := r.Code.N - r.Code.K
	now := r.Shape(r.Code.K, parity)
	if now.UnusableBytes <= now.TotalBytes/negligible {
		return report.Shape{}
	}
	best := r.Roomiest(parity)
	if best.TotalBytes <= now.TotalBytes+now.TotalBytes/negligible || best.UnusableBytes >= now.UnusableBytes {
		return report.Shape{}
	}
	return best
}

// DrivesSurvived counts the drives that a new stripe could lose.
func (r Room) DrivesSurvived() int {
	drives, _ := r.survives(r.width(), r.Code.N-r.Code.K)
	return drives
}

// survives counts the drives and the hosts that a new stripe could lose.
func (r Room) survives(width, parity int) (drives, hosts int) {
	disks := r.emptied()
	chosen, _ := placement.Choose(disks, width, 0, nil) // the width is at most their number
	var onDrives, onHosts []string
	for _, i := range chosen {
		onDrives, onHosts = append(onDrives, cmp.Or(disks[i].Device, strconv.Itoa(i))), append(onHosts, disks[i].Host)
	}
	return placement.Survives(onDrives, parity), placement.Survives(onHosts, parity)
}

// Reshaped returns the code that a reshape asks for, unless the disks are too few or too small
// for it. A zero data or parity stays as it is, and the family and helpers get the defaults for
// the new shape.
func (r Room) Reshaped(data, parity, helpers int, family codec.Family) (codec.Params, error) {
	data, parity = cmp.Or(data, r.Code.K), cmp.Or(parity, r.Code.N-r.Code.K)
	code, err := codec.Resolve(codec.Params{Family: family, N: data + parity, K: data, D: helpers})
	if err != nil {
		return code, err
	}
	if len(r.Disks) < code.N {
		return code, fmt.Errorf("%d data and %d parity need %d disks, and %d are online; add disks, or bring back those that are absent", data, parity, code.N, len(r.Disks))
	}
	if short := r.StoredBytes - r.Shape(data, parity).TotalBytes; short > 0 && code != r.Code {
		return code, fmt.Errorf("with the code %v the disks lack the space for %s of the data; delete some files, or add a disk", code, humanize.IBytes(uint64(short)))
	}
	return code, nil
}
