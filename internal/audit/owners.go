package audit

import (
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// EachFileIn calls fn, perhaps more than once, with the files that use any of some ranges
// of a segment.
func (a *Auditor) EachFileIn(id segment.ID, ranges []segment.Range, fn func(metadata.Ino)) error {
	return a.Store.EachOwnerPage(id, func(owners []metadata.Owner) (bool, error) {
		for _, o := range owners {
			if slices.ContainsFunc(ranges, segment.Range{Start: o.Span.Offset, End: o.Span.Offset + o.Span.Length}.Overlaps) {
				fn(o.Ino)
			}
		}
		return true, nil
	})
}

// Accounts reports whether all that files use of a segment lies in its stripes, or in what
// the journal has of its tail. The record of one that is being written is this mount's own.
func (a *Auditor) Accounts(in *segment.Info) bool {
	if a.Catalog.Finished(in.ID) == nil {
		return true
	}
	beyond := []segment.Range{{Start: in.Length, End: math.MaxInt64}}
	for _, r := range in.Lost {
		if r.End > in.StripedBytes() {
			beyond = append(beyond, r)
		}
	}
	used := false
	return a.EachFileIn(in.ID, beyond, func(metadata.Ino) { used = true }) == nil && !used
}
