package reclaim

import (
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

func rangeOf(o metadata.Owner) segment.Range {
	return segment.Range{Start: o.Span.Offset, End: o.Span.Offset + o.Span.Length}
}

// appendOutside appends the parts of o that lie in none of the ranges, which are in order.
func appendOutside(parts []metadata.Owner, o metadata.Owner, ranges []segment.Range) []metadata.Owner {
	rest := rangeOf(o)
	keepUpTo := func(end int64) {
		if end = min(end, rest.End); end > rest.Start {
			span := metadata.Span{Segment: o.Span.Segment, Offset: rest.Start, Length: end - rest.Start}
			parts = append(parts, metadata.Owner{Ino: o.Ino, FileOffset: o.FileOffset + rest.Start - o.Span.Offset, Span: span})
		}
	}
	for _, r := range ranges {
		keepUpTo(r.Start)
		rest.Start = max(rest.Start, r.End)
	}
	keepUpTo(rest.End)
	return parts
}

// sharedCount is the live bytes of a segment with clones, at one figure of its counter.
type sharedCount struct{ owned, live int64 }

// liveBytes returns the bytes of each segment that some file refers to. It is a guide for
// planning, and nothing is freed on its word.
func (r *Reclaimer) liveBytes() (map[segment.ID]int64, error) {
	live, shared := map[segment.ID]int64{}, map[segment.ID]sharedCount{}
	if err := r.Store.EachUsage(func(id segment.ID, usage metadata.Usage) {
		if live[id] = usage.Bytes; usage.Shared {
			shared[id] = sharedCount{owned: usage.Bytes}
		}
	}); err != nil {
		return nil, err
	}
	known := *r.shared.Load()
	for id, count := range shared {
		var err error
		if known[id].owned == count.owned {
			count = known[id]
		} else if count.live, err = r.distinctBytes(id); err != nil {
			return nil, err
		}
		live[id], shared[id] = max(count.live, 1), count
	}
	r.shared.Store(&shared)
	return live, nil
}

func (r *Reclaimer) distinctBytes(id segment.ID) (n int64, err error) {
	var end int64
	err = r.Store.EachOwnerPage(id, func(owners []metadata.Owner) (bool, error) {
		for _, o := range owners {
			n += max(0, rangeOf(o).End-max(end, o.Span.Offset))
			end = max(end, rangeOf(o).End)
		}
		return true, nil
	})
	return n, err
}
