package stripelog

import (
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// EachFileIn calls fn, perhaps more than once, with the files that use any of some ranges
// of a segment.
func (l *Log) EachFileIn(id segment.ID, ranges []segment.Range, fn func(metadata.Ino)) error {
	return l.store.EachOwnerPage(id, func(owners []metadata.Owner) (bool, error) {
		for _, o := range owners {
			if slices.ContainsFunc(ranges, segment.Range{Start: o.Span.Offset, End: o.Span.Offset + o.Span.Length}.Overlaps) {
				fn(o.Ino)
			}
		}
		return true, nil
	})
}

// Unreadable returns the bytes of a segment that no disk at hand can give.
func (l *Log) Unreadable(in *segment.Info) []segment.Range { return l.array.Unreadable(in) }
