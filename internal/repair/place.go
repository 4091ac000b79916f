package repair

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/placement"
)

// place finds a disk for each slot in need, and reserves its space. The error is
// about the slots that it leaves out.
func (r *Repairer) place(in *segment.Info) (targets []segment.Target, err error) {
	r.placing.Lock()
	defer r.placing.Unlock()
	// planned is the record with the targets so far in it.
	planned := in.Clone()
	for i, shard := range in.Shards {
		v, slot := r.Pool.View(), segment.Slot(i)
		to, _ := v.Member(shard.Disk)
		var failure error
		switch needOf(v, planned, slot) {
		case nothing:
			continue
		case move:
			to, failure = destination(r.Space.Layout(v), planned, to)
		case catchUp:
		}
		t := segment.Target{Slot: slot, Disk: to.Disk}
		if failure == nil && !decodable(v, in) {
			failure = errTooFewDisks
		}
		if failure == nil {
			failure = r.begin(v, in, t)
		}
		if failure != nil {
			err = errors.Join(err, failure)
			continue
		}
		if to.ID != shard.Disk && v.Count(pool.Member.TakesShards) > in.Code.N {
			r.Pool.Measure()
		}
		targets, planned.Shards[slot].Disk = append(targets, t), to.ID
	}
	return targets, err
}

var errTooFewDisks = errors.New("some data cannot be rebuilt, since too few of its disks are online; bring them back, or delete the damaged files")

// decodable is false when a slot must stay with its absent disk, which may return.
func decodable(v *pool.View, in *segment.Info) bool {
	return in.Present(v.Online) >= in.Code.K || in.Stripes() == 0
}

// begin readies a target's shard. It takes the room kept for compaction only from
// the slot's own disk or its replacement, since a rebuild into free space would take all.
func (r *Repairer) begin(v *pool.View, in *segment.Info, t segment.Target) error {
	holder, _ := v.Member(in.Shards[t.Slot].Disk)
	heir, named := v.Heir(holder)
	bytes, own := in.FileBytes(), t.Disk.ID() == holder.ID
	if own && !segment.Vanished(t.Disk, in.ID) {
		bytes = 0
	}
	return r.Space.ClaimShard(t.Disk.ID(), bytes, own || named && t.Disk.ID() == heir.ID, func() error { return r.Array.Begin(in, t) })
}

// destination chooses the disk that takes over a slot from another.
func destination(v *space.Layout, in *segment.Info, from pool.Member) (pool.Member, error) {
	if heir, named := v.Heir(from); named {
		_, holds := in.SlotOn(heir.ID)
		if !holds && heir.Online() {
			return heir, nil
		}
		if !holds && !heir.Overdue {
			return heir, fmt.Errorf("%s, which is to take over from %s, is not online; bring it back, or replace it", heir.Path, from.Path)
		}
	}
	candidates := outsiders(v.View, in)
	holders := v.Those(func(m pool.Member) bool {
		_, holds := in.SlotOn(m.ID)
		return holds && m.ID != from.ID
	})
	chosen, err := placement.Choose(v.Place(candidates), 1, in.FileBytes(), v.Place(holders))
	if err != nil {
		return from, fmt.Errorf("no other disk has room for the shards of %s; add a disk, or delete some files: %w", from.Path, syscall.ENOSPC)
	}
	return candidates[chosen[0]], nil
}
