package address

import (
	"errors"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// countAttempts bounds the counts of a region whose references keep changing.
const countAttempts = 4

// ErrBusy means that a region's references changed each time that they were being counted.
var ErrBusy = errors.New("the files of a segment kept changing while their references were counted")

// whileStill runs a count of a region's references until one goes undisturbed. Clones can give
// a region any number of them, so a count goes a page at a time while files go on changing. It
// calls still within each update that acts on what it has seen, and returns what that does.
func whileStill(s *engine.Store, region segment.ID, count func(still func() error) error) error {
	watch := s.Watch(prefix(fields.Reference, region))
	defer watch.Close()
	still := func() error {
		if watch.Changed() {
			return ErrBusy
		}
		return nil
	}
	for range countAttempts {
		watch.Reset()
		if err := count(still); !errors.Is(err, ErrBusy) {
			return err
		}
	}
	return ErrBusy
}

// Tally is what a region's counter and its references each say, at one moment.
type Tally struct {
	// Claimed is the counter's figure, and negative if the counter is malformed.
	Claimed int64
	// Referred sums the lengths of the references.
	Referred int64
	// Malformed counts the references that cannot be read, and are not in that sum.
	Malformed int

	// overlap means that some bytes have several references, and end is where the furthest ends.
	overlap bool
	end     int64
}

// Agrees reports whether the counter is the sum of the references.
func (t Tally) Agrees() bool { return t.Claimed == t.Referred && t.Malformed == 0 }

func (t *Tally) add(page []engine.Record) (more bool, err error) {
	for _, r := range page {
		ref, malformed := DecodeReference(r.Key, r.Value)
		if malformed != nil {
			t.Malformed++
			continue
		}
		t.overlap = t.overlap || ref.Address.Offset < t.end
		t.Referred, t.end = t.Referred+ref.Address.Length, max(t.end, ref.Address.End())
	}
	return true, nil
}

// WithTally sums a region's references, and calls fn in an update in which the sum still
// holds. It may fail with ErrBusy.
func WithTally(s *engine.Store, region segment.ID, fn func(*engine.Tx, Tally) error) error {
	return whileStill(s, region, func(still func() error) error {
		var t Tally
		if err := s.EachPage(prefix(fields.Reference, region), t.add); err != nil {
			return err
		}
		return s.Update(func(tx *engine.Tx) error {
			if err := still(); err != nil {
				return err
			}
			u, malformed := UsageOf(tx, region)
			if t.Claimed = u.Referred; malformed != nil {
				t.Claimed = -1
			}
			return fn(tx, t)
		})
	})
}
