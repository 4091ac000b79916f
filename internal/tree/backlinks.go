package tree

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/names"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// markBacklinksDone is for a tree whose every entry has had a backlink from the start.
func markBacklinksDone(tx *metadata.Tx) {
	names.SetProgress((*engine.Tx)(tx), names.Progress{Done: true})
}

// BacklinksDone reports whether BuildBacklinks has nothing left to do. It reads one record.
func (t *Tree) BacklinksDone() bool {
	var p names.Progress
	// A failure is for BuildBacklinks to report.
	err := t.store.View(func(tx *metadata.Tx) (err error) {
		p, err = names.GetProgress((*engine.Tx)(tx))
		return err
	})
	return err == nil && p.Done
}

// BuildBacklinks gives the next few directory entries their backlinks, on a volume that
// comes from format 1 or was salvaged. It changes no file, and never waits for compaction.
// The step and its progress are one update, so a crash only takes whole steps back.
func (t *Tree) BuildBacklinks() (done bool, err error) {
	err = t.data.Update(space.Steady, func(tx *metadata.Tx) error {
		raw := (*engine.Tx)(tx)
		p, err := names.GetProgress(raw)
		if done = p.Done; done || err != nil {
			return err
		}
		limit := max(t.stepExtents/4, 1)
		page, err := entriesAfter(tx, p.Last, limit)
		if err != nil {
			return err
		}
		for _, e := range page {
			if p.Last = e.Place; e.Ino != names.NoInode {
				names.Backfill(raw, e.Backlink)
			}
		}
		if done = len(page) < limit; done {
			p = names.Progress{Done: true}
		}
		names.SetProgress(raw, p)
		return nil
	})
	return done && err == nil, err
}

// DropBacklinks leaves the records as format 1 has them. It is one update however many
// names there are, so it is for tests.
func (t *Tree) DropBacklinks() error {
	return t.data.Update(space.Frees, func(tx *metadata.Tx) error {
		raw := (*engine.Tx)(tx)
		names.SetProgress(raw, names.Progress{})
		return raw.EachRecord([]byte{fields.Backlink}, func(r engine.Record) error {
			raw.Delete(r.Key)
			return nil
		})
	})
}

// CheckBacklinks returns an error if a backlink leads to no name of its inode, or if an
// entry that should have one by now has none. It reads all of both, so it is for tests.
func (t *Tree) CheckBacklinks() error {
	return t.store.View(func(tx *metadata.Tx) error {
		if err := checkEntries(tx); err != nil {
			return err
		}
		return (*engine.Tx)(tx).Scan([]byte{fields.Backlink}, nil, func(key, _ []byte) (bool, error) {
			b, ok := names.Parse(key)
			if !ok {
				return false, fmt.Errorf("the backlink %x is malformed", key)
			}
			_, ok, err := follow(tx, b)
			if err == nil && !ok {
				err = fmt.Errorf("the backlink %+v leads to no name of its inode", b)
			}
			return true, err
		})
	})
}

func checkEntries(tx *metadata.Tx) error {
	raw := (*engine.Tx)(tx)
	p, lacking := names.GetProgress(raw)
	if lacking != nil {
		return lacking
	}
	err := tx.EveryEntry(0, 0, func(dir Ino, e metadata.Entry) bool {
		l := linkOf(dir, e)
		if !p.Done && (l.Dir > p.Last.Dir || l.Dir == p.Last.Dir && l.Cookie > p.Last.Cookie) {
			return false
		}
		if l.Ino != names.NoInode && !names.Has(raw, l.Backlink) {
			lacking = fmt.Errorf("%q in directory %d has no backlink", e.Name, dir)
		}
		return lacking == nil
	})
	if err != nil {
		return err
	}
	return lacking
}
