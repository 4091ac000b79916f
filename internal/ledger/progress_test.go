package ledger

import (
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

func FuzzProgress(f *testing.F) {
	f.Add(progressKey(7), fields.AppendNumbers(nil, 2, 3))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if p, err := decodeProgress(key, value); err == nil && p.Last < p.First {
			t.Errorf("it ends before it begins: %+v", p)
		}
	})
}

func TestProgressIsVoidOnceASegmentsRecordHasGoneAstray(t *testing.T) {
	s := engine.InMemory()
	want := segment.History{{First: 5, Last: 9, Steps: 3, Open: 2}}
	for _, step := range []struct {
		name   string
		change func(*engine.Tx) error
		valid  bool
	}{
		{"before any count", func(tx *engine.Tx) error { PutSegment(tx, &segment.Info{ID: 5}); return nil }, false},
		{"once counted", func(tx *engine.Tx) error { return PutHistory(tx, want) }, true},
		{"after a new record", func(tx *engine.Tx) error { PutSegment(tx, &segment.Info{ID: 6}); return nil }, true},
		{"after a change", func(tx *engine.Tx) error { PutSegment(tx, &segment.Info{ID: 6}); return nil }, true},
		{"after a deletion", func(tx *engine.Tx) error { DeleteSegment(tx, 5); DeleteSegment(tx, 5); return nil }, true},
		{"after a loss", func(tx *engine.Tx) error { tx.Delete(segmentKey(fields.Segment, 6)); return nil }, false},
		{"after another record", func(tx *engine.Tx) error { PutSegment(tx, &segment.Info{ID: 7}); return nil }, false},
	} {
		if err := s.Update(step.change); err != nil {
			t.Fatal(err)
		}
		if err := s.View(func(tx *engine.Tx) error {
			h, valid, err := History(tx)
			if valid != step.valid || valid != slices.Equal(h, want) {
				t.Errorf("%s the history is %v, valid %v", step.name, h, valid)
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
	}
}
