package repair

import (
	"iter"
	"testing"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

func TestARebalanceAsksAboutEachSegmentAFewTimesAndMissesNone(t *testing.T) {
	const segments = 1000
	from := func(first segment.ID) iter.Seq[catalog.Segment] {
		return func(yield func(catalog.Segment) bool) {
			for id := first; id < segments && yield(catalog.Segment{Info: &segment.Info{ID: id}}); id++ {
			}
		}
	}
	moved, asked := map[segment.ID]bool{}, 0
	// The first disk can give nothing, and the first segment fits only after all the others.
	fits := func(in *segment.Info, donor disk.ID) bool {
		asked++
		return donor == 2 && !moved[in.ID] && (in.ID > 0 || len(moved) == segments-1)
	}
	for search := (donorSearch{}); ; {
		in, _ := search.find([]disk.ID{1, 2}, from, fits)
		if in == nil {
			break
		}
		moved[in.ID] = true
	}
	if len(moved) != segments || asked > 6*segments {
		t.Fatalf("%d of %d segments moved, after %d questions", len(moved), segments, asked)
	}
}
