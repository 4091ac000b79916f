package engine

import (
	"errors"
	"iter"

	"github.com/msrfs/msrfs/internal/engine/index"
)

// Views share one lock and an update has it alone, which is all the isolation there is.
// That is cheap only as long as nobody reads a disk while holding it. So a transaction
// sees just those pages of the index that are in the cache. When it needs another, it is
// stopped at that read and undone. The lock is released, the page is loaded, and the
// transaction runs again from the start, on the records as they stand by then.
//
// The stop is a panic that never leaves this file, rather than an error. Code that takes
// a failed read for a malformed record, as much of it must, would otherwise go on to act
// on what it had not read. As it is, everything that a stopped run saw was true.
//
// Each run repeats the work of the last, and other changes can keep taking its pages out
// of the cache. So after maxStops a transaction reads the index under the lock. One that
// reads many scattered records avoids that with Expect.

const (
	// maxStops is more than any operation on a name or an inode needs with an empty cache.
	maxStops = 32
	// maxRebuildsPerCall stops a state directory that keeps failing from holding a call for good.
	maxRebuildsPerCall = 2
)

// View calls fn with the records as they stand.
//
// In a View, Update or Freeze, fn may be stopped at any read of a record and then be
// called again. So fn must start by resetting whatever it gathers, must release its locks
// with defer, and may change things outside the Tx only after its last read, or in a way
// that can be repeated. It must not start another transaction, or do I/O.
func (s *Store) View(fn func(*Tx) error) error { return s.transact(viewing, fn) }

// Update calls fn alone, and keeps all of its changes or, if it fails, none.
func (s *Store) Update(fn func(*Tx) error) error { return s.transact(updating, fn) }

// Freeze is an Update, at the end of which all changes so far join the batch
// that the next Commit writes.
func (s *Store) Freeze(fn func(*Tx) error) error { return s.transact(freezing, fn) }

type purpose int

const (
	viewing purpose = iota
	updating
	freezing
)

// stop is why a run of a transaction was cut short.
type stop struct {
	tree   index.Tree
	misses []*index.Miss
}

func (s *Store) transact(p purpose, fn func(*Tx) error) error {
	return s.withIndex(func() (*index.Index, error) {
		for stops := 0; ; stops++ {
			used, stopped, err := s.runLocked(p, stops, fn)
			if stopped == nil {
				return used, err
			}
			if err := s.loadMisses(stopped); err != nil {
				return used, err
			}
		}
	})
}

func (s *Store) runLocked(p purpose, stops int, fn func(*Tx) error) (*index.Index, *stop, error) {
	if p == viewing {
		s.mu.RLock()
		defer s.mu.RUnlock()
		tx := Tx{store: s, stops: stops}
		err := tx.run(fn)
		return s.index, tx.stopped, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.overlay.Undo()
	s.writer = Tx{store: s, stops: stops, writable: true}
	if err := s.writer.run(fn); err != nil || s.writer.stopped != nil {
		return s.index, s.writer.stopped, err
	}
	s.tellWatches()
	s.overlay.Keep()
	if p == freezing {
		s.overlay.Freeze(&s.frozen)
	}
	return s.index, nil, nil
}

func (tx *Tx) run(fn func(*Tx) error) error {
	defer func() {
		// Any other panic is left to go on, with its stack.
		if tx.stopped != nil {
			_ = recover()
		}
	}()
	err := fn(tx)
	if tx.failed != nil {
		return tx.failed
	}
	return err
}

// loadMisses is called with no lock held, so the tree may be replaced meanwhile and its
// pages deleted. A failure shows damage only if the tree is still in use afterwards.
func (s *Store) loadMisses(stopped *stop) error {
	for _, miss := range stopped.misses {
		if err := s.load(miss); err != nil {
			s.mu.RLock()
			defer s.mu.RUnlock()
			if s.tree != stopped.tree {
				return nil
			}
			return err
		}
	}
	return nil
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

// tree returns the index as this run may read it. Every result goes through checked.
func (tx *Tx) tree() index.Tree {
	if tx.stops < maxStops {
		return tx.store.tree.Cached()
	}
	return tx.store.tree
}

// checked takes the outcome of a read of the index. A miss stops the run, and any other
// failure spoils the transaction.
func (tx *Tx) checked(err error) error {
	if err == nil {
		return nil
	}
	if miss, ok := errors.AsType[*index.Miss](err); ok {
		tx.stopFor([]*index.Miss{miss})
	}
	return tx.fail(err)
}

func (tx *Tx) stopFor(misses []*index.Miss) {
	tx.stopped = &stop{tree: tx.store.tree, misses: misses}
	panic(tx.stopped)
}

// Expect names keys that the transaction is about to read, so that one stop loads the
// pages of them all. It does nothing, and costs nothing, until there has been a stop.
func (tx *Tx) Expect(keys iter.Seq[[]byte]) {
	if tx.stops == 0 || tx.stops >= maxStops {
		return
	}
	var misses []*index.Miss
	for key := range keys {
		_, _, err := tx.tree().Get(key)
		if miss, ok := errors.AsType[*index.Miss](err); ok {
			misses = append(misses, miss)
		}
	}
	if len(misses) > 0 {
		tx.stopFor(misses)
	}
}
