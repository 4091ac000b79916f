package engine

import (
	"slices"
	"sync/atomic"
)

// Watch tells whether the records under a prefix have changed. It lets a job read any
// number of them a page at a time, and then act in one short Update that first makes
// sure that they still stand.
type Watch struct {
	store   *Store
	prefix  []byte
	changed atomic.Bool
}

// Watch starts watching, until Close. Neither may be called within a transaction.
func (s *Store) Watch(prefix []byte) *Watch {
	w := &Watch{store: s, prefix: prefix}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watches = append(s.watches, w)
	return w
}

// Changed reports whether an update that put or deleted a key under the prefix has
// succeeded since Watch or Reset. Within a transaction the answer holds until its end.
func (w *Watch) Changed() bool { return w.changed.Load() }

// Reset forgets the changes so far.
func (w *Watch) Reset() { w.changed.Store(false) }

// Close stops watching.
func (w *Watch) Close() {
	s := w.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watches = slices.DeleteFunc(s.watches, func(other *Watch) bool { return other == w })
}

// Changes counts the updates that have put or deleted a record. It takes no lock.
func (s *Store) Changes() uint64 { return s.changes.Load() }

// tellWatches comes before an update's changes are kept. The caller holds mu.
func (s *Store) tellWatches() {
	if !s.overlay.Touched(nil) {
		return
	}
	s.changes.Add(1)
	for _, w := range s.watches {
		if !w.Changed() && s.overlay.Touched(w.prefix) {
			w.changed.Store(true)
		}
	}
}
