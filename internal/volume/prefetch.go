package volume

import (
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// Reading ahead is for large extents. Small ones would crowd them out of memory.
const leastPrefetchBytes, mostPrefetchPlaces = 64 << 10, 64

// Prefetch starts to fetch part of a file that is likely to be read next.
func (v *Volume) Prefetch(ino tree.Ino, offset, length int64) {
	// The read itself reports any failure.
	places, _ := v.tree.Places(ino, metadata.Range{Start: offset, End: offset + length}, mostPrefetchPlaces)
	for _, s := range places {
		if in := v.catalog.Finished(s.Segment); in != nil && s.Length >= leastPrefetchBytes {
			v.array.Prefetch(in, segment.Range{Start: s.Offset, End: s.Offset + s.Length})
		}
	}
}
