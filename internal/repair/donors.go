package repair

import (
	"iter"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// donorSearch lets one pass over the segments serve all the moves of a rebalance. It has,
// for each disk, the first segment that the disk has not been asked to give a shard of. Jobs
// that are not shared run one at a time, so it needs no lock.
type donorSearch map[disk.ID]segment.ID

// find returns a segment that fits the earliest possible donor, or nil. What did not fit
// before may fit now, so it gives up only after a search from the start.
func (d donorSearch) find(donors []disk.ID, from func(segment.ID) iter.Seq[catalog.Segment], fits func(*segment.Info, disk.ID) bool) (*segment.Info, disk.ID) {
	for {
		fromStart := len(d) == 0
		for _, donor := range donors {
			for s := range from(d[donor]) {
				if d[donor] = s.ID + 1; fits(s.Info, donor) {
					return s.Info, donor
				}
			}
		}
		if clear(d); fromStart {
			return nil, 0
		}
	}
}
