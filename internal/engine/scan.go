package engine

import (
	"bytes"
	"math"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// PageRecords bounds how long one look at the records holds up changes.
	PageRecords = 512
	// nearTombstones is how many deleted keys Near steps over.
	nearTombstones = 16
)

// Record is a key and its value, both read-only.
type Record struct{ Key, Value []byte }

// Visit is given records in the order of their keys, until it returns false or fails.
// It may read records, and must not change any.
type Visit = func(key, value []byte) (more bool, err error)

// Scan visits the keys with a prefix, starting at from or at the first.
func (tx *Tx) Scan(prefix, from []byte, fn Visit) error {
	return tx.scan(bounds{prefix: prefix, from: from, tombstones: math.MaxInt}, fn)
}

// ScanRange visits the keys from one up to, but without, another. A nil to is no limit.
func (tx *Tx) ScanRange(from, to []byte, fn Visit) error {
	return tx.scan(bounds{from: from, to: to, tombstones: math.MaxInt}, fn)
}

// Near returns the first record with a prefix at or after a key. A key that was deleted
// stays as a tombstone until the index has caught up, and a scan has to step over each.
// Near gives up after 16 and finds nothing, so it suits work that may be left undone.
func (tx *Tx) Near(prefix, key []byte) (r Record, ok bool, err error) {
	err = tx.scan(bounds{prefix: prefix, from: key, tombstones: nearTombstones}, func(key, value []byte) (bool, error) {
		r, ok = Record{key, value}, true
		return false, nil
	})
	return r, ok, err
}

// Page returns the first PageRecords with a prefix that come after a key, or with nil, at all.
func (tx *Tx) Page(prefix, after []byte) (page []Record, err error) {
	if after != nil {
		after = append(bytes.Clone(after), 0)
	}
	err = tx.Scan(prefix, after, func(key, value []byte) (bool, error) {
		page = append(page, Record{key, value})
		return len(page) < PageRecords, nil
	})
	return page, err
}

// EachPage passes the records with a prefix to fn, outside any transaction.
func (s *Store) EachPage(prefix []byte, fn func([]Record) (more bool, err error)) error {
	var page []Record
	for after := []byte(nil); ; after = page[len(page)-1].Key {
		if err := s.View(func(tx *Tx) (err error) {
			page, err = tx.Page(prefix, after)
			return err
		}); err != nil || len(page) == 0 {
			return err
		}
		if more, err := fn(page); err != nil || !more {
			return err
		}
	}
}

// bounds say where a scan starts and ends, and how many tombstones it may step over.
type bounds struct {
	prefix, from, to []byte
	tombstones       int
}

func (b *bounds) within(key []byte) bool {
	return bytes.HasPrefix(key, b.prefix) && (b.to == nil || bytes.Compare(key, b.to) < 0)
}

// scan merges the overlay's changes into the index's records.
func (tx *Tx) scan(b bounds, fn Visit) error {
	if bytes.Compare(b.from, b.prefix) < 0 {
		b.from = b.prefix
	}
	var stored index.Cursor
	more, err := true, tx.checked(stored.Seek(tx.tree(), b.from))
	going := func() bool { return more && err == nil }
	// storedBefore passes on the index's records up to a key, or with nil to the end.
	storedBefore := func(key []byte) {
		for going() && stored.Valid && b.within(stored.Key) && (key == nil || bytes.Compare(stored.Key, key) < 0) {
			if more, err = fn(stored.Key, stored.Value); going() {
				err = tx.checked(stored.Next())
			}
		}
	}
	tx.store.overlay.Ascend(b.from, func(c journal.Change) bool {
		if !b.within(c.Key) {
			return false
		}
		storedBefore(c.Key)
		if going() && stored.Valid && bytes.Equal(stored.Key, c.Key) {
			err = tx.checked(stored.Next())
		}
		switch {
		case !going():
		case c.Deleted:
			b.tombstones--
			more = b.tombstones >= 0
		default:
			more, err = fn(c.Key, c.Value)
		}
		return going()
	})
	storedBefore(nil)
	return err
}
