package metadata

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
)

const (
	maxRecordKeyBytes   = 1 << 10
	maxRecordValueBytes = 512 << 10
	// maxRebuildsPerCall stops a state directory that keeps failing from holding a call for good.
	maxRebuildsPerCall = 2
)

// Tx reads and changes records, within the function that it was passed to.
type Tx struct {
	store    *Store
	writable bool
	// failed spoils the transaction even if the caller overlooks it.
	failed error
}

// View calls fn with the records as they stand. Like Update and Freeze, it calls
// fn again if the index had to be rebuilt, and fn must not call any of the three.
func (s *Store) View(fn func(*Tx) error) error {
	return s.withIndex(func() (*index.Index, error) {
		s.mu.RLock()
		defer s.mu.RUnlock()
		tx := Tx{store: s}
		return s.index, tx.run(fn)
	})
}

// Update calls fn alone, and keeps all of its changes or, if it fails, none.
func (s *Store) Update(fn func(*Tx) error) error { return s.update(fn, false) }

// Freeze is an Update, at the end of which all changes so far join the batch
// that the next Commit writes.
func (s *Store) Freeze(fn func(*Tx) error) error { return s.update(fn, true) }

func (s *Store) update(fn func(*Tx) error, freeze bool) error {
	return s.withIndex(func() (*index.Index, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		defer s.overlay.Undo()
		s.writer = Tx{store: s, writable: true}
		if err := s.writer.run(fn); err != nil {
			return s.index, err
		}
		s.overlay.Keep()
		if freeze {
			s.overlay.Freeze(&s.frozen)
		}
		return s.index, nil
	})
}

// withIndex repeats an attempt, after a rebuild, if the index that it used was damaged.
func (s *Store) withIndex(attempt func() (*index.Index, error)) error {
	for rebuilds := 0; ; rebuilds++ {
		used, err := attempt()
		if err == nil || rebuilds == maxRebuildsPerCall || !errors.Is(err, index.ErrDamaged) {
			return err
		}
		if err := s.replaceIndex(used, err); err != nil {
			return err
		}
	}
}

func (tx *Tx) run(fn func(*Tx) error) error {
	err := fn(tx)
	if tx.failed != nil {
		return tx.failed
	}
	return err
}

func (tx *Tx) fail(err error) error {
	if tx.failed == nil {
		tx.failed = err
	}
	return err
}

// get returns a value, which is read-only.
func (tx *Tx) get(key []byte) (value []byte, ok bool, err error) {
	if c, changed := tx.store.overlay.Get(key); changed {
		return c.Value, !c.Deleted, nil
	}
	value, ok, err = tx.store.tree.Get(key)
	return value, ok, tx.fail(err)
}

// put keeps key and value, so the caller must not change them afterwards.
func (tx *Tx) put(key, value []byte) { tx.change(journal.Change{Key: key, Value: value}) }

// delete keeps key.
func (tx *Tx) delete(key []byte) { tx.change(journal.Change{Key: key, Deleted: true}) }

func (tx *Tx) change(c journal.Change) {
	switch {
	case !tx.writable:
		_ = tx.fail(errors.New("a view tried to change a record"))
	case len(c.Key) > maxRecordKeyBytes || len(c.Value) > maxRecordValueBytes:
		_ = tx.fail(fmt.Errorf("a record with a key of %d bytes and a value of %d is too large", len(c.Key), len(c.Value)))
	default:
		tx.store.overlay.Set(c)
	}
}

// scan calls fn for the keys with a prefix, in order, starting at from or at the
// first. fn may read records, and must not change any.
func (tx *Tx) scan(prefix, from []byte, fn func(key, value []byte) (more bool, err error)) error {
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	var stored index.Cursor
	more, err := true, tx.fail(stored.Seek(tx.store.tree, from))
	going := func() bool { return more && err == nil }
	// storedBefore passes on the index's records up to a key, or with nil to the end.
	storedBefore := func(key []byte) {
		for going() && stored.Valid && bytes.HasPrefix(stored.Key, prefix) && (key == nil || bytes.Compare(stored.Key, key) < 0) {
			if more, err = fn(stored.Key, stored.Value); going() {
				err = tx.fail(stored.Next())
			}
		}
	}
	tx.store.overlay.Ascend(from, func(c journal.Change) bool {
		if !bytes.HasPrefix(c.Key, prefix) {
			return false
		}
		storedBefore(c.Key)
		if going() && stored.Valid && bytes.Equal(stored.Key, c.Key) {
			err = tx.fail(stored.Next())
		}
		if going() && !c.Deleted {
			more, err = fn(c.Key, c.Value)
		}
		return going()
	})
	storedBefore(nil)
	return err
}
