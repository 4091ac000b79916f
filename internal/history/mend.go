package history

import (
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Mend looks at a page of old values after a key, and gives each its entry in its snapshot's
// list and its reference, where those are missing. It returns the page, and how many were.
func Mend(s *engine.Store, after []byte) (page []engine.Record, mended int, err error) {
	var wrong [][]byte
	if err := s.View(func(tx *engine.Tx) (err error) {
		page, err = tx.Page([]byte{fields.OldValue}, after)
		wrong = wrong[:0]
		for _, r := range page {
			if listed, ref := companions(tx, r); !listed || ref.Address.Length > 0 {
				wrong = append(wrong, r.Key)
			}
		}
		return err
	}); err != nil || len(wrong) == 0 {
		return page, 0, err
	}
	err = s.Update(func(tx *engine.Tx) error {
		for _, k := range wrong {
			old, saved, _ := tx.Get(k) // a failure spoils the transaction
			if !saved {
				continue
			}
			key, n, _ := splitOldKey(k)
			tx.Put(listKey(n, key), []byte{})
			if _, ref := companions(tx, engine.Record{Key: k, Value: old}); ref.Address.Length > 0 {
				address.Restore(tx, ref)
			}
		}
		return nil
	})
	return page, len(wrong), err
}

// companions reports whether an old value is listed, and returns its reference if that is missing.
func companions(tx *engine.Tx, r engine.Record) (listed bool, missing address.Reference) {
	key, n, ok := splitOldKey(r.Key)
	if !ok {
		return true, missing
	}
	if ref := referenceOf(key, n, r.Value); ref.Address.Length > 0 && !tx.Has(ref.Key()) {
		missing = ref
	}
	return tx.Has(listKey(n, key)), missing
}

// Suspend has changes save no old values, until Salvage. It is for mending records that
// snapshots share with the live files.
func Suspend(tx *engine.Tx) (lastGiven Number) {
	latest, _ := latestOf(tx) // a failure spoils the transaction
	if latest != (newest{}) {
		tx.Delete(newestKey)
	}
	return latest.lastGiven
}

// Salvage makes all that follows from the old values and the snapshots' own records afresh, after
// records were lost and the snapshots' references removed. Counts are left to the caller.
//
// A snapshot may have lost old values, and then shows later ones. So each gets a new id, and no
// replica takes it for the one that it has.
func Salvage(tx *engine.Tx, lastGiven Number) error {
	for _, kind := range []byte{fields.Changed, fields.SnapshotName} {
		if err := tx.EachRecord([]byte{kind}, func(r engine.Record) error { tx.Delete(r.Key); return nil }); err != nil {
			return err
		}
	}
	if err := tx.EachRecord([]byte{fields.OldValue}, func(r engine.Record) error {
		key, n, ok := splitOldKey(r.Key)
		if !ok {
			tx.Delete(r.Key)
			return nil
		}
		if !tx.Has(tableKey(n)) {
			latest, err := newestInTable(tx)
			ino, _ := fileOf(key)
			Put(tx, Snapshot{Number: n, Highest: max(ino, latest.highestGiven), Name: fmt.Sprint("salvaged-", n), Created: time.Now()})
			if err != nil {
				return err
			}
		}
		tx.Put(listKey(n, key), []byte{})
		if ref := referenceOf(key, n, r.Value); ref.Address.Length > 0 {
			ref.Put(tx)
		}
		return nil
	}); err != nil {
		return err
	}
	return renewTable(tx, lastGiven)
}

func renewTable(tx *engine.Tx, lastGiven Number) error {
	var all []Snapshot
	if err := Each(tx, 0, func(s Snapshot) bool { all = append(all, s); return true }); err != nil {
		return err
	}
	var highest uint64
	for _, s := range all {
		if s.Visible() && tx.Has(nameKey(s.Name)) {
			s.Name = fmt.Sprint("salvaged-", s.Number)
		}
		if s.Visible() {
			tx.Put(nameKey(s.Name), fields.AppendNumbers(nil, uint64(s.Number)))
		}
		highest = max(highest, s.Highest)
		s.ID, s.Highest = NewID(), highest
		Put(tx, s)
	}
	latest, err := newestInTable(tx)
	if latest.lastGiven = max(latest.lastGiven, lastGiven); latest != (newest{}) {
		latest.put(tx)
	}
	if r, ok, _ := RewriteOf(tx); ok {
		if _, gone := Get(tx, r.Shown); gone != nil {
			EndRewrite(tx)
		} else {
			Rewrite{Shown: r.Shown}.Put(tx)
		}
	}
	return err
}
