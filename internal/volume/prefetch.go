package volume

import (
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// Reading ahead is for long runs of places. Short ones would crowd them out of memory.
	leastPrefetchBytes = 64 << 10
	// One look at a file's extents holds up other files, and so is bounded.
	prefetchLookBytes, prefetchLookPlaces = 8 << 20, 2048
)

// Prefetch starts to fetch part of a file that is likely to be read next.
func (v *Volume) Prefetch(ino tree.Ino, offset, length int64) {
	var run metadata.Span
	fetch := func() {
		if run.Length >= leastPrefetchBytes {
			v.catalog.Prefetch(run)
		}
	}
	for end := offset + length; offset < end; offset += prefetchLookBytes {
		// The read itself reports any failure.
		places, _ := v.tree.Places(ino, metadata.Range{Start: offset, End: min(end, offset+prefetchLookBytes)}, prefetchLookPlaces)
		for _, s := range places {
			if s.Segment == run.Segment && s.Offset == run.Offset+run.Length {
				run.Length += s.Length
				continue
			}
			fetch()
			run = s
		}
	}
	fetch()
}
