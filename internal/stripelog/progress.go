package stripelog

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// maxSpentMounts bounds the records of mounts that have no segment left. A disk that stays
// away for longer has its leftovers set aside.
const maxSpentMounts = 4096

// tally keeps the records of progress, by which a sweep tells leftovers from the work of
// another history. The committing lock is held.
type tally struct {
	// history is what the records are to say of earlier mounts, and unsaved is set until
	// they do.
	history segment.History
	unsaved bool
	// frozen is this mount's progress in the last batch, and noted on the disks.
	frozen, noted segment.Progress
}

// loadProgress comes once the table and lastID are set.
func (l *Log) loadProgress() error {
	var stored segment.History
	var valid bool
	if err := l.store.View(func(tx *metadata.Tx) (err error) {
		stored, valid, err = tx.History()
		return err
	}); err != nil {
		return err
	}
	segments := l.Segments()
	slices.SortFunc(segments, func(a, b Segment) int { return cmp.Compare(a.ID, b.ID) })
	h := revise(stored, segments)
	l.lastID += segment.MountReach
	own := segment.Progress{First: l.lastID + 1}
	l.tally = tally{history: h, unsaved: !valid || !slices.Equal(h, stored), frozen: own, noted: own}
	l.array.Resume(segment.Past{History: h, InDoubt: l.store.InDoubt, Agreed: l.MayDestroy, Accounts: l.accounts}, own.First)
	return nil
}

// revise forgets the oldest mounts that have no segment left, and vouches for the segments
// of mounts that kept no progress. It joins those only where no id can lie between, and
// leaves out an open one, whose shards may hold more than its record knows of.
func revise(stored segment.History, segments []Segment) (h segment.History) {
	inUse := map[segment.ID]bool{}
	var next segment.ID
	for _, s := range segments {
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
		next = s.ID + segment.ID(max(1, s.Stripes()))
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
func (l *Log) saveHistory() error {
	if !l.tally.unsaved || l.store.PendingBytes() == 0 && len(l.writers()) == 0 {
		return nil
	}
	err := l.store.Update(func(tx *metadata.Tx) error {
		h := l.tally.history
		if l.tally.frozen.Steps > 0 {
			h = append(slices.Clip(h), l.tally.frozen)
		}
		return tx.PutHistory(h)
	})
	l.tally.unsaved = err != nil
	return err
}

// recordProgress comes at the end of a freeze.
func (l *Log) recordProgress(tx *metadata.Tx, cuts []cut) {
	p := &l.tally.frozen
	for _, c := range cuts {
		if c.recorded == nil || c.recorded.Stripes() != c.Info.Stripes() {
			p.Last, p.Steps = max(p.Last, c.Info.ID), p.Steps+1
			tx.PutProgress(*p)
		}
	}
}

// noteProgress comes between a commit and its acknowledgement. The notes are synced when
// a segment begins or ends, which keeps a third sync out of most calls of fsync.
func (l *Log) noteProgress(cuts []cut) {
	t := &l.tally
	synced := t.frozen.Last != t.noted.Last || slices.ContainsFunc(cuts, func(c cut) bool { return !c.Info.Open })
	if t.frozen == t.noted && !synced {
		return
	}
	var ids []disk.ID
	for _, c := range cuts {
		for _, shard := range c.Info.Shards {
			ids = append(ids, shard.Disk)
		}
	}
	slices.Sort(ids)
	l.array.NoteProgress(t.frozen, slices.Compact(ids), synced)
	t.noted = t.frozen
}
