package engine

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// MaxKeyBytes and MaxValueBytes bound a record.
	MaxKeyBytes   = 1 << 10
	MaxValueBytes = 512 << 10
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
		s.tellWatches()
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

// Err returns the failure that has spoiled the transaction, if any.
func (tx *Tx) Err() error { return tx.failed }

// Get returns a value, which is read-only.
func (tx *Tx) Get(key []byte) (value []byte, ok bool, err error) {
	if c, changed := tx.store.overlay.Get(key); changed {
		return c.Value, !c.Deleted, nil
	}
	value, ok, err = tx.store.tree.Get(key)
	return value, ok, tx.fail(err)
}

// Has reports whether a record exists. A failure spoils the transaction.
func (tx *Tx) Has(key []byte) bool {
	_, ok, _ := tx.Get(key)
	return ok
}

// Put keeps key and value, so the caller must not change them afterwards.
func (tx *Tx) Put(key, value []byte) { tx.change(journal.Change{Key: key, Value: value}) }

// Delete keeps key.
func (tx *Tx) Delete(key []byte) { tx.change(journal.Change{Key: key, Deleted: true}) }

func (tx *Tx) change(c journal.Change) {
	switch {
	case !tx.writable:
		_ = tx.fail(errors.New("a view tried to change a record"))
	case len(c.Key) > MaxKeyBytes || len(c.Value) > MaxValueBytes:
		_ = tx.fail(fmt.Errorf("a record with a key of %d bytes and a value of %d is too large", len(c.Key), len(c.Value)))
	default:
		tx.store.overlay.Set(c)
	}
}
