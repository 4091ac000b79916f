package commit

import (
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/placement"
)

// A stripe is held in memory until k of its segment's disks have synced it. If fewer are
// left, while the volume still has k, the stripe is stranded, and no commit can pass it.
// Its bytes keep their place in the segment, so no extent changes. They go one of two ways.
//
// If the segment has no synced stripes, its slots are simply given to other disks. If it
// has, the slots should stay, since the return of their disks makes those stripes readable
// again. The held stripes then turn back into a tail, which the commit puts in the journal
// and compaction moves on. Only if they are too much for the journal do the slots move all the same,
// as few as are needed, with a gap where the synced stripes were.

// maxUnstripedBytes bounds what one journal record takes in that way, and so holds in memory.
const maxUnstripedBytes = 128 << 20

// storeStripes makes a writer's first stripes durable. It reports whether it had to change the
// segment's record for that. The committing lock is held.
func (c *Committer) storeStripes(w *segment.Writer, upTo int) (rerouted bool, err error) {
	write := func() error { return w.Sync(upTo) }
	for tried := []disk.ID(nil); ; rerouted = true {
		if err = write(); disk.IsFull(err) {
			err = c.space.Rescue(w.Info(), write)
		}
		short, stranded := errors.AsType[*segment.ShortError](err)
		if !stranded || c.pool.Writable() != nil {
			return rerouted, err
		}
		if !w.HasSynced() && c.moveSlots(w, short.Failed, &tried) {
			continue
		}
		if bytes := w.UnsyncedBytes(); bytes <= maxUnstripedBytes && c.space.FitsTail(bytes) {
			w.Unstripe()
			return true, nil
		}
		if !c.moveSlots(w, short.Failed, &tried) {
			return rerouted, err
		}
	}
}

// moveSlots gives failed slots to disks that have not been tried, if that makes k.
func (c *Committer) moveSlots(w *segment.Writer, failed []segment.Slot, tried *[]disk.ID) bool {
	in, layout := w.Info(), c.space.WithReserves()
	needed := in.Code.K - (in.Code.N - len(failed))
	holders := layout.Those(func(m pool.Member) bool {
		slot, holds := in.SlotOn(m.ID)
		return holds && !slices.Contains(failed, slot)
	})
	if w.HasSynced() {
		failed = slices.DeleteFunc(slices.Clone(failed), func(s segment.Slot) bool { return layout.Online(in.Shards[s].Disk) })
		failed = failed[:min(len(failed), needed)]
	}
	others := layout.Those(func(m pool.Member) bool {
		_, holds := in.SlotOn(m.ID)
		return m.TakesShards() && !holds && !slices.Contains(*tried, m.ID)
	})
	shardBytes := int64(in.MaxBlocks) * disk.BlockBytes
	for count := min(len(failed), len(others)); count >= needed; count-- {
		chosen, err := placement.Choose(layout.Place(others), count, shardBytes, layout.Place(holders))
		if err != nil {
			continue
		}
		for i, other := range chosen {
			*tried = append(*tried, in.Shards[failed[i]].Disk)
			w.Reassign(failed[i], others[other].ID)
		}
		return true
	}
	return false
}
