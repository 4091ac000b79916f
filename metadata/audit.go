package metadata

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
)

// maxFlawed bounds the files that an audit lists, and the unbacked references that it weighs.
const maxFlawed = 10000

// Audit checks extents against the records of their addresses, and those against each other.
//
// References, counts and counters follow from the extents, so one that is wrong is made again.
// But an extent can be the wrong record too, and its reference is then all that keeps the
// file's data. So a reference that no extent backs is given up only if the counter sides with
// the extents or the file is gone. Otherwise the file is listed as flawed.
//
// An audit goes in steps, each of which looks at one page of records in one transaction.
// Files may change in between: a change keeps its own records in step, so it cannot
// carry a flaw from ahead of the audit to behind it.
type Audit struct {
	*address.Audit

	store       *Store
	mendExtents bool
	stages      []func() (done bool, err error)
	// after is the last key that the present stage has dealt with.
	after []byte

	unbacked      map[SegmentID][][]byte
	unbackedCount int
	// named has the files with references and no inode, and whether an entry leads to them.
	named map[Ino]bool
	// flawed has the files to list, and whether they are a mere name.
	flawed map[Ino]bool
}

// NewAudit starts an audit. Without mendExtents, no record of a file is changed.
func (s *Store) NewAudit(lengths address.Lengths, mendExtents bool) *Audit {
	a := &Audit{
		Audit: address.NewAudit(s.raw(), lengths), store: s, mendExtents: mendExtents,
		unbacked: map[SegmentID][][]byte{}, named: map[Ino]bool{}, flawed: map[Ino]bool{},
	}
	// References are weighed before any mending changes the counters. An extent can move from
	// its inode to a record of its own, and never back, so inodes come before extents.
	a.stages = []func() (bool, error){
		a.findUnbacked, a.findNames, a.weighUnbacked, a.StepRuns, a.checkInodes, a.checkExtents, a.checkOldValues, a.StepCounts, a.listFlawed,
	}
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

// nextPage shows fn the next records of a kind. leadsTo gives a key that fn will read for each, or nil.
func (a *Audit) nextPage(kind byte, leadsTo func(engine.Record) []byte, fn func(*Tx, engine.Record)) (page []engine.Record, err error) {
	err = a.store.View(func(tx *Tx) (err error) {
		page, err = tx.page([]byte{kind}, a.after)
		engine.ExpectFor(tx.raw(), page, leadsTo)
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
	return a.checkReferred(fields.Inode, fields.FileKeyBytes, func(r engine.Record) (Extent, error) {
		in, err := decodeInode(inoOf(r.Key), r.Value)
		return in.inline, err
	})
}

func (a *Audit) checkExtents() (bool, error) {
	return a.checkReferred(fields.Extent, fields.FileKeyBytes+8, func(r engine.Record) (Extent, error) { return decodeExtent(r.Key, r.Value) })
}

func (a *Audit) checkOldValues() (bool, error) {
	page, mended, err := history.Mend(a.store.raw(), a.after)
	if err == nil {
		a.Mended += mended
	}
	return a.pass(page, err)
}

// checkReferred makes sure that the extents in a page of records lie within their segments, and have references.
func (a *Audit) checkReferred(kind byte, keyBytes int, extentIn func(engine.Record) (Extent, error)) (bool, error) {
	// referenceIn has no length for a record with no extent.
	referenceIn := func(r engine.Record) (ref address.Reference, malformed error) {
		if len(r.Key) != keyBytes || r.Key[1] != fields.LiveTree {
			return ref, nil
		}
		e, malformed := extentIn(r)
		return e.reference(inoOf(r.Key)), malformed
	}
	missing := map[address.Reference]bool{}
	page, err := a.nextPage(kind, func(r engine.Record) []byte {
		ref, _ := referenceIn(r)
		return ref.Key()
	}, func(tx *Tx, r engine.Record) {
		ref, malformed := referenceIn(r)
		if malformed != nil || ref.Address.Length > 0 && a.Overruns(tx.raw(), ref.Address) {
			a.flag(Ino(ref.File), false)
		}
		if malformed == nil && ref.Address.Length > 0 && !tx.has(ref.Key()) {
			missing[ref] = true
		}
	})
	if err != nil || len(missing) == 0 {
		return a.pass(page, err)
	}
	var mended int
	err = a.store.Update(func(tx *Tx) error {
		mended = 0
		for ref := range missing {
			if ref.Address.Length, _ = tx.backing(ref); ref.Address.Length > 0 && !tx.has(ref.Key()) {
				address.Restore(tx.raw(), ref)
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

func (a *Audit) listFlawed() (bool, error) {
	if err := a.EachContested(func(r address.Reference) { a.flag(Ino(r.File), false) }); err != nil {
		return false, err
	}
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
