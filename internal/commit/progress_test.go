package commit

import (
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/segment"
)

func TestSegmentsWithNoProgressAreVouchedForButNoIdBetweenThem(t *testing.T) {
	with := func(id segment.ID, stripes int, open bool) catalog.Segment {
		return catalog.Segment{Info: &segment.Info{ID: id, Series: []segment.Series{{Count: stripes, SubBlocks: 1}}, Open: open}}
	}
	stored := segment.History{{First: 100, Last: 110, Steps: 4}}
	got := revise(stored, slices.Values([]catalog.Segment{with(10, 4, false), with(14, 1, false), with(16, 1, false), with(17, 1, true), with(105, 1, false)}))
	if want := (segment.History{{First: 10, Last: 14}, {First: 16, Last: 16}, stored[0]}); !slices.Equal(got, want) {
		t.Errorf("the history is %v, want %v", got, want)
	}
}

func TestOnlyTheOldestMountsWithNoSegmentAreForgotten(t *testing.T) {
	var stored segment.History
	for i := range segment.ID(maxSpentMounts + 3) {
		stored = append(stored, segment.Progress{First: 10 * (i + 1), Last: 10*(i+1) + 5, Steps: 1})
	}
	got := revise(stored, slices.Values([]catalog.Segment{{Info: &segment.Info{ID: 12}}}))
	if want := slices.Concat(stored[:1], stored[3:]); !slices.Equal(got, want) {
		t.Errorf("%d mounts are left, from %v", len(got), got[:2])
	}
}
