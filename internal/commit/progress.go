package commit

import (
	"cmp"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// maxSpentMounts bounds the records of mounts that have no segment left. A disk that stays
// away for longer has its leftovers set aside.
const maxSpentMounts = 4096

// progress keeps the records of progress, by which a sweep tells leftovers from the work of
// another history. The committing lock is held.
type progress struct {
	first segment.ID
	// history is what the records are to say of earlier mounts, and unsaved is set until
	// they do. Neither first nor history changes.
	history segment.History
	unsaved bool
	// frozen is this mount's progress in the last batch, and noted on the disks.
	frozen, noted segment.Progress
}

// load chooses the ids of this mount.
func (p *progress) load(store *metadata.Store, table *catalog.Catalog) error {
	var stored segment.History
	var valid bool
	if err := store.View(func(tx *metadata.Tx) (err error) {
		stored, valid, err = ledger.History((*engine.Tx)(tx))
		return err
	}); err != nil {
		return err
	}
	h := revise(stored, table.Snapshot().All())
	// The jump keeps clear of the ids that a crashed mount used and never recorded.
	own := segment.Progress{First: table.Found().LastID + segment.ID(1+rand.Uint64N(1<<40)) + segment.MountReach + 1}
	*p = progress{first: own.First, history: h, unsaved: !valid || !slices.Equal(h, stored), frozen: own, noted: own}
	return nil
}

// FirstID is the first id that this mount may give a segment.
func (c *Committer) FirstID() segment.ID { return c.progress.first }

// History is the progress of earlier mounts.
func (c *Committer) History() segment.History { return c.progress.history }

// revise forgets the oldest mounts that have no segment left, and vouches for the segments
// of mounts that kept no progress. It joins those only where no id can lie between, and
// leaves out an open one, whose shards may hold more than its record knows of.
func revise(stored segment.History, segments iter.Seq[catalog.Segment]) (h segment.History) {
	inUse := map[segment.ID]bool{}
	var next segment.ID
	for s := range segments {
		if p, ok := stored.Find(s.ID); ok {
			inUse[p.First], next = true, 0
			continue
		}
		if s.Open {
			next = 0
			continue
		}
		if s.ID <= next {
			h[len(h)-1].Last = s.ID
		} else {
			h = append(h, segment.Progress{First: s.ID, Last: s.ID})
		}
		// Only format 1 had one segment open at a time, and passed over an id for each stripe.
		if next = s.ID + 1; s.Layout == segment.Rotated {
			next = s.ID + segment.ID(max(1, s.Stripes()))
		}
	}
	excess := len(stored) - len(inUse) - maxSpentMounts
	for _, p := range stored {
		if !inUse[p.First] && excess > 0 {
			excess--
		} else {
			h = append(h, p)
		}
	}
	slices.SortFunc(h, func(a, b segment.Progress) int { return cmp.Compare(a.First, b.First) })
	return h
}

// saveHistory rides on the first commit that has something else to say, since a mount
// that changes nothing must record nothing.
func (p *progress) saveHistory(store *metadata.Store, writing bool) error {
	if !p.unsaved || store.PendingBytes() == 0 && !writing {
		return nil
	}
	err := store.Update(func(tx *metadata.Tx) error {
		h := p.history
		if p.frozen.Steps > 0 {
			h = append(slices.Clip(h), p.frozen)
		}
		return ledger.PutHistory((*engine.Tx)(tx), h)
	})
	p.unsaved = err != nil
	return err
}

// record comes at the end of a freeze, and returns how far the mount has come with it.
func (p *progress) record(tx *metadata.Tx, cuts []cut) segment.Progress {
	f := p.frozen
	for _, c := range cuts {
		if c.stored.record == nil || c.stored.record.Stripes() != c.Info.Stripes() {
			f.Last, f.Steps = max(f.Last, c.Info.ID), f.Steps+1
		}
	}
	if f == p.frozen {
		return f
	}
	// The cuts are in the order of their ids.
	f.Open = 0
	if i := slices.IndexFunc(cuts, func(c cut) bool { return c.Info.Open }); i >= 0 {
		f.Open = f.Last - cuts[i].Info.ID
	}
	ledger.PutProgress((*engine.Tx)(tx), f)
	return f
}

// note comes between a commit and its acknowledgement. The notes are synced when
// a segment begins or ends, which keeps a third sync out of most calls of fsync.
func (p *progress) note(array *segment.Array, cuts []cut) {
	synced := p.frozen.Last != p.noted.Last || slices.ContainsFunc(cuts, func(c cut) bool { return !c.Info.Open })
	if p.frozen == p.noted && !synced {
		return
	}
	var ids []disk.ID
	for _, c := range cuts {
		for _, shard := range c.Info.Shards {
			ids = append(ids, shard.Disk)
		}
	}
	slices.Sort(ids)
	array.NoteProgress(p.frozen, slices.Compact(ids), synced)
	p.noted = p.frozen
}
