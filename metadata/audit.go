package metadata

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// maxFlawed bounds the files that an audit lists, and the strays that it weighs.
const maxFlawed = 10000

// Audit checks extents, owners, counters and segments against each other.
//
// Owners and counters follow from the extents, so one that is wrong is made again. But
// an extent can be the wrong record too, and its owner is then all that keeps the
// file's data. So an owner that no extent backs, a stray, is given up only if the counter
// sides with the extents or the file is gone. Otherwise the file is listed as flawed.
//
// An audit goes in steps, each of which looks at one page of records in one transaction.
// Files may change in between: a change keeps its own records in step, so it cannot
// carry a flaw from ahead of the audit to behind it.
type Audit struct {
	// Mended counts the records put right so far.
	Mended int
	// Unsettled has the segments whose strays stay, and Uncounted those that changed too
	// often to be counted.
	Unsettled, Uncounted map[SegmentID]bool

	store       *Store
	holds       func(Span) bool
	mendExtents bool
	stages      []func() (done bool, err error)
	// after is the last key that the present stage has dealt with.
	after []byte

	strays     map[SegmentID][][]byte
	strayCount int
	// named has the files with strays and no inode, and whether an entry leads to them.
	named map[Ino]bool
	// flawed has the files to list, and whether they are a mere name.
	flawed map[Ino]bool
}

// NewAudit starts an audit. holds says whether a segment has a span, and is called
// within transactions. Without mendExtents, no record of a file is changed.
func (s *Store) NewAudit(holds func(Span) bool, mendExtents bool) *Audit {
	a := &Audit{
		Unsettled: map[SegmentID]bool{}, Uncounted: map[SegmentID]bool{}, store: s, holds: holds, mendExtents: mendExtents,
		strays: map[SegmentID][][]byte{}, named: map[Ino]bool{}, flawed: map[Ino]bool{},
	}
	// Strays are weighed before any mending changes the counts. An extent can move from
	// its inode to a record of its own, and never back, so inodes come first.
	a.stages = []func() (bool, error){a.findStrays, a.findNames, a.weighStrays, a.checkInodes, a.checkExtents, a.checkCounter, a.listFlawed}
	return a
}

// Step does a bounded part of the audit. After an error it may be called again.
func (a *Audit) Step() (done bool, err error) {
	if len(a.stages) > 0 {
		if done, err = a.stages[0](); done && err == nil {
			a.stages, a.after = a.stages[1:], nil
		}
	}
	return len(a.stages) == 0, err
}

// nextPage shows fn the next records of a kind.
func (a *Audit) nextPage(kind byte, fn func(*Tx, engine.Record)) (page []engine.Record, err error) {
	err = a.store.View(func(tx *Tx) (err error) {
		page, err = tx.page([]byte{kind}, a.after)
		for _, r := range page {
			fn(tx, r)
		}
		return err
	})
	return page, err
}

// pass moves on past a page, unless dealing with it failed.
func (a *Audit) pass(page []engine.Record, err error) (bool, error) {
	if err == nil && len(page) > 0 {
		a.after = page[len(page)-1].Key
	}
	return len(page) < engine.PageRecords, err
}

func (a *Audit) flag(ino Ino, mereName bool) {
	if len(a.flawed) < maxFlawed {
		a.flawed[ino] = mereName
	}
}

func inoOf(key []byte) Ino { return Ino(binary.BigEndian.Uint64(key[fields.FileKeyBytes-8:])) }

func (a *Audit) checkInodes() (bool, error) {
	return a.checkOwned(fields.Inode, fields.FileKeyBytes, func(r engine.Record) (Extent, error) {
		in, err := decodeInode(inoOf(r.Key), r.Value)
		return in.inline, err
	})
}

func (a *Audit) checkExtents() (bool, error) {
	return a.checkOwned(fields.Extent, fields.FileKeyBytes+8, func(r engine.Record) (Extent, error) { return decodeExtent(r.Key, r.Value) })
}

// checkOwned makes sure that the extents in a page of records have segments and owners.
func (a *Audit) checkOwned(kind byte, keyBytes int, extentIn func(engine.Record) (Extent, error)) (bool, error) {
	var missing []Owner
	page, err := a.nextPage(kind, func(tx *Tx, r engine.Record) {
		if len(r.Key) != keyBytes || r.Key[1] != fields.LiveTree {
			return
		}
		e, malformed := extentIn(r)
		o := Owner{inoOf(r.Key), e.FileOffset, e.Span}
		if malformed != nil || e.Span.Length > 0 && !a.holds(e.Span) {
			a.flag(o.Ino, false)
		}
		if malformed == nil && e.Span.Length > 0 && !tx.has(ownerKey(o)) {
			missing = append(missing, o)
		}
	})
	if err != nil || len(missing) == 0 {
		return a.pass(page, err)
	}
	var mended int
	err = a.store.Update(func(tx *Tx) error {
		mended = 0
		for _, o := range missing {
			if length, _ := tx.backing(o); length > 0 && !tx.has(ownerKey(o)) {
				tx.putOwner(ownerKey(o), length)
				mended++
			}
		}
		return nil
	})
	if err == nil {
		a.Mended += mended
	}
	return a.pass(page, err)
}

// checkCounter makes the next segment's counter the sum of its owners, which by now
// take in every extent.
func (a *Audit) checkCounter() (bool, error) {
	var ids []SegmentID
	if err := a.store.View(func(tx *Tx) error {
		ids = slices.Concat(tx.nextSegment(fields.Usage, a.after), tx.nextSegment(fields.Owner, a.after))
		return nil
	}); err != nil || len(ids) == 0 {
		return true, err
	}
	id, wrong := slices.Min(ids), false
	counted, err := a.store.Tally(id, func(tx *Tx, t Tally) error {
		u, _ := tx.counter(id)
		if wrong = t.Malformed == 0 && !t.Agrees(); wrong {
			tx.putUsage(id, Usage{Bytes: t.Owned, Shared: u.Shared || t.Overlap})
		}
		return nil
	})
	if err != nil {
		return false, err
	}
	if !counted {
		a.Uncounted[id] = true
	} else if wrong {
		a.Mended++
	}
	a.after = binary.BigEndian.AppendUint64(nil, uint64(id))
	return false, nil
}

// nextSegment returns the first segment, if any, with a record of a kind and an id above after.
func (tx *Tx) nextSegment(kind byte, after []byte) (next []SegmentID) {
	from := []byte{kind}
	if after != nil {
		from = slices.Concat(from, after, bytes.Repeat([]byte{0xff}, engine.MaxKeyBytes))
	}
	_ = tx.scan([]byte{kind}, from, func(key, _ []byte) (bool, error) { // a failure spoils the transaction
		if len(key) >= segmentKeyBytes {
			next = append(next, segmentOf(key))
		}
		return next == nil, nil
	})
	return next
}

func (a *Audit) listFlawed() (bool, error) {
	return true, a.store.Update(func(tx *Tx) error {
		var list []byte
		for _, ino := range slices.Sorted(maps.Keys(a.flawed)) {
			if mereName := a.flawed[ino]; mereName || tx.has(fileKey(fields.Inode, ino)) {
				list = fields.AppendNumbers(list, uint64(ino), fields.FlagIf(mereName, 1))
			}
		}
		key := fields.ConfigKey(fields.ConfigFlawed)
		switch old, ok, _ := tx.get(key); {
		case len(list) == 0 && ok:
			tx.delete(key)
		case !bytes.Equal(list, old):
			tx.put(key, list)
		}
		return nil
	})
}

// FlawedFiles returns the files whose records the last Audit could not put right.
// outdated means that some have since been deleted, so that another could do more.
func (tx *Tx) FlawedFiles() (files []Ino, outdated bool, err error) {
	value, _, err := tx.get(fields.ConfigKey(fields.ConfigFlawed))
	for r := fields.NewReader(value); r.More(); {
		if ino, mereName := Ino(r.Uint64()), r.UpTo(1) == 1; r.Err() == nil && (mereName || tx.has(fileKey(fields.Inode, ino))) {
			files = append(files, ino)
		} else {
			outdated = true
		}
	}
	return files, outdated, err
}
