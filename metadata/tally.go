package metadata

import (
	"errors"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// tallyAttempts bounds the counts of a segment whose owners keep changing.
const tallyAttempts = 4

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

func (t *Tally) add(page []engine.Record) (more bool, err error) {
	for _, r := range page {
		o, malformed := decodeOwner(r.Key, r.Value)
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
	watch := s.raw().Watch(segmentKey(fields.Owner, id))
	defer watch.Close()
	for range tallyAttempts {
		watch.Reset()
		var t Tally
		if err := s.raw().EachPage(segmentKey(fields.Owner, id), t.add); err != nil {
			return false, err
		}
		err := s.Update(func(tx *Tx) error {
			if watch.Changed() {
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
	err = tx.scan(segmentKey(fields.Owner, id), nil, func(_, _ []byte) (bool, error) {
		byOwners = false
		return false, nil
	})
	return sound && u.Bytes == 0, byOwners, err
}
