package volume

import (
	"context"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
)

// seen returns the segments with gaps for what their disks were found to lack, which
// the records may not say yet, or ever in a mount that only reads. Nothing is counted on
// from a disk whose shards could not be listed.
func (v *Volume) seen() []catalog.Segment {
	segments, unlisted := v.catalog.Snapshot().List(), v.repairer.Unlisted()
	for i, s := range segments {
		in := v.array.Seen(s.Info)
		for _, id := range unlisted {
			if slot, holds := in.SlotOn(id); holds {
				in = in.Clone()
				in.Shards[slot].Gap = segment.Gap{To: in.Stripes()}
			}
		}
		segments[i].Info = in
	}
	return segments
}

// Discard deletes the shards that are set aside on a disk, or with an empty name on
// all that are online.
func (v *Volume) Discard(name string) (err error) {
	if err := v.pool.Writable(); err != nil {
		return err
	}
	members := v.pool.View().Those(pool.Member.Online)
	if name != "" {
		m, err := v.pool.View().Find(name)
		if err != nil {
			return err
		}
		if !m.Online() {
			return fmt.Errorf("%s is not online; bring it back with `msrfs online` first", m.Path)
		}
		members = []pool.Member{m}
	}
	v.scheduler.Exclusively(func(context.Context) {
		for _, m := range members {
			err = errors.Join(err, v.repairer.Discard(m.ID))
		}
	})
	return v.planned(err)
}
