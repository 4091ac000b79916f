package repair

import (
	"errors"
	"fmt"
	"slices"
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
	for _, slot := range r.inOrderOfPlacing(in) {
		v, shard := r.Pool.View(), in.Shards[slot]
		to, _ := v.Member(shard.Disk)
		var failure error
		switch r.needOf(v, planned, slot) {
		case nothing:
			continue
		case adopt:
			to, _ = r.keeper(v, planned, slot)
		case move:
			to, failure = r.destination(r.Space.Layout(v), planned, to)
		case catchUp:
		}
		t := segment.Target{Slot: slot, Disk: to.Disk}
		if failure == nil && (to.Disk == nil || !r.restorable(v, in, slot)) {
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

// inOrderOfPlacing has the slots that have a copy somewhere choose first.
func (r *Repairer) inOrderOfPlacing(in *segment.Info) []segment.Slot {
	var first, rest []segment.Slot
	for slot := range segment.Slot(in.Code.N) {
		if _, found := r.keeper(r.Pool.View(), in, slot); found {
			first = append(first, slot)
		} else {
			rest = append(rest, slot)
		}
	}
	return append(first, rest...)
}

var errCopyInTheWay = errors.New("it holds a copy of another shard of the same data, which is still needed; bring back or replace the other disks, or add one")

var errTooFewDisks = errors.New("some data cannot be rebuilt, since too few of its disks are online; bring them back, or delete the damaged files")

// restorable is false when a slot must stay with its absent disk, which may return. A
// shard that can be copied is worth saving even if its segment cannot be decoded.
func (r *Repairer) restorable(v *pool.View, in *segment.Info, slot segment.Slot) bool {
	return r.Array.Decodable(in) || v.Online(in.Shards[slot].Disk) && in.Missed(slot).Empty() ||
		slices.ContainsFunc(r.Array.Copies(in), func(c segment.Copy) bool { return c.Slot == slot && c.Gap.Empty() })
}

// begin readies a target's shard. It takes the room kept for compaction only from
// the slot's own disk or its replacement, since a rebuild into free space would take all.
func (r *Repairer) begin(v *pool.View, in *segment.Info, t segment.Target) error {
	holder, _ := v.Member(in.Shards[t.Slot].Disk)
	heir, named := v.Heir(holder)
	bytes, own := in.FileBytes(), t.Disk.ID() == holder.ID
	if lacking, err := r.Array.Lacks(t.Disk, in); err == nil && !segment.Vanished(t.Disk, in.ID) {
		bytes = bytes * int64(lacking.To-lacking.From) / int64(max(1, in.Stripes()))
	}
	return r.Space.ClaimShard(t.Disk.ID(), bytes, own || named && t.Disk.ID() == heir.ID, func() error { return r.Array.Begin(in, t) })
}

// destination chooses the disk that takes over a slot from another.
func (r *Repairer) destination(v *space.Layout, in *segment.Info, from pool.Member) (pool.Member, error) {
	copies := r.Array.Misplaced(in)
	taken := func(m pool.Member) bool {
		return slices.ContainsFunc(copies, func(c segment.Copy) bool { return c.Disk == m.Disk })
	}
	if heir, named := v.Heir(from); named {
		_, holds := in.SlotOn(heir.ID)
		if !holds && heir.Online() && !taken(heir) {
			return heir, nil
		}
		if !holds && !heir.Online() && !heir.Overdue {
			return heir, fmt.Errorf("%s, which is to take over from %s, is not online; bring it back, or replace it", heir.Path, from.Path)
		}
	}
	all := outsiders(v.View, in, from.ID)
	candidates := slices.DeleteFunc(slices.Clone(all), taken)
	if len(candidates) == 0 && len(all) > 0 {
		return from, fmt.Errorf("%s cannot take over from %s: %w", all[0].Path, from.Path, errCopyInTheWay)
	}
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
