package metadata

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
)

const (
	// pageRecords bounds how long one look at the records holds up changes.
	pageRecords = 512
	// tallyAttempts bounds the counts of a segment whose owners keep changing.
	tallyAttempts = 4
)

// record is a key and its value, both read-only.
type record struct{ key, value []byte }

// page returns the first records with a prefix that come after a key, or with nil, at all.
func (tx *Tx) page(prefix, after []byte) (page []record, err error) {
	if after != nil {
		after = append(bytes.Clone(after), 0)
	}
	err = tx.scan(prefix, after, func(key, value []byte) (bool, error) {
		page = append(page, record{key, value})
		return len(page) < pageRecords, nil
	})
	return page, err
}

// eachPage passes the records with a prefix to fn, outside any transaction.
func (s *Store) eachPage(prefix []byte, fn func([]record) (more bool, err error)) error {
	var page []record
	for after := []byte(nil); ; after = page[len(page)-1].key {
		if err := s.View(func(tx *Tx) (err error) {
			page, err = tx.page(prefix, after)
			return err
		}); err != nil || len(page) == 0 {
			return err
		}
		if more, err := fn(page); err != nil || !more {
			return err
		}
	}
}

// ownerWatch notices changes to the owners of the one segment that is being counted.
type ownerWatch struct {
	counting sync.Mutex
	segment  atomic.Uint64
	changed  atomic.Bool
}

func (w *ownerWatch) note(s SegmentID) {
	if w.segment.Load() == uint64(s) {
		w.changed.Store(true)
	}
}

// Tally is what a segment's counter and its owners each say, at one moment.
type Tally struct {
	// Counted is the counter's figure, and negative if the counter is malformed.
	Counted int64
	// Owned sums the lengths of the owners, and End is where the furthest ends.
	Owned, End int64
	// Malformed counts the owners that cannot be read, and are in neither figure.
	Malformed int
	// Overlap means that some bytes have several owners.
	Overlap bool
}

// Agrees reports whether the counter is the sum of the owners.
func (t Tally) Agrees() bool { return t.Counted == t.Owned && t.Malformed == 0 }

func (t *Tally) add(page []record) (more bool, err error) {
	for _, r := range page {
		o, malformed := decodeOwner(r.key, r.value)
		if malformed != nil {
			t.Malformed++
			continue
		}
		t.Overlap = t.Overlap || o.Span.Offset < t.End
		t.Owned, t.End = t.Owned+o.Span.Length, max(t.End, o.Span.Offset+o.Span.Length)
	}
	return true, nil
}

var errOwnersChanged = errors.New("the owners changed while they were counted")

// Tally counts a segment's owners, and calls fn in an Update in which the count still
// holds. Clones can give a segment any number of owners, so it counts them a page at a
// time while files go on changing, and starts again if a change touches this segment.
// If that keeps happening it gives up, and reports false.
func (s *Store) Tally(id SegmentID, fn func(*Tx, Tally) error) (counted bool, err error) {
	s.watch.counting.Lock()
	defer s.watch.counting.Unlock()
	s.watch.segment.Store(uint64(id))
	for range tallyAttempts {
		s.watch.changed.Store(false)
		var t Tally
		if err := s.eachPage(segmentKey(kindOwner, id), t.add); err != nil {
			return false, err
		}
		err := s.Update(func(tx *Tx) error {
			if s.watch.changed.Load() {
				return errOwnersChanged
			}
			u, sound := tx.counter(id)
			if t.Counted = u.Bytes; !sound {
				t.Counted = -1
			}
			return fn(tx, t)
		})
		if !errors.Is(err, errOwnersChanged) {
			return err == nil, err
		}
	}
	return false, nil
}

// Unused gives two separate answers to whether no file refers to a segment.
func (tx *Tx) Unused(id SegmentID) (byCounter, byOwners bool, err error) {
	u, sound := tx.counter(id)
	byOwners = true
	err = tx.scan(segmentKey(kindOwner, id), nil, func(_, _ []byte) (bool, error) {
		byOwners = false
		return false, nil
	})
	return sound && u.Bytes == 0, byOwners, err
}
