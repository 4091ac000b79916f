package catalog

import (
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// Read fills p with a span, for the foreground.
func (c *Catalog) Read(s metadata.Span, p []byte) error {
	c.lastRead.Mark()
	return c.Fetch(s, p)
}

// SinceRead is the time since the foreground last read.
func (c *Catalog) SinceRead() time.Duration { return c.lastRead.Since() }

// Fetch is Read for background work.
func (c *Catalog) Fetch(s metadata.Span, p []byte) error {
	table := c.Snapshot()
	if in := table.framed(s.Segment); in != nil {
		return c.fetchFramed(table, in, s, p[:s.Length])
	}
	return fetchStored(table, s, p, c.array.Read)
}

// fetchStored fills p with a range of a segment's own bytes.
func fetchStored(table *Snapshot, s metadata.Span, p []byte, read reader) error {
	p = p[:s.Length]
	onDisk := len(p)
	var in *segment.Info
	if w := table.writer(s.Segment); w != nil {
		onDisk, in = w.ReadAt(p, s.Offset), w.Info()
	} else if in = table.finishedInfo(s.Segment); in == nil {
		return fmt.Errorf("segment %v does not exist: %w", s.Segment, segment.ErrUnreadable)
	} else if striped := in.StripedBytes(); in.Length > striped && s.Offset+s.Length > striped {
		if slices.ContainsFunc(in.Lost, segment.Range{Start: max(s.Offset, striped), End: s.Offset + s.Length}.Overlaps) {
			return fmt.Errorf("the journal lacks part of the tail of segment %v: %w", s.Segment, segment.ErrUnreadable)
		}
		tail := table.tail(s.Segment)
		onDisk = int(max(0, striped-s.Offset))
		copy(p[onDisk:], tail[min(s.Offset+int64(onDisk)-striped, int64(len(tail))):])
	}
	if s.Offset+s.Length > in.Length {
		return fmt.Errorf("an extent runs past the end of segment %v: %w", s.Segment, segment.ErrUnreadable)
	}
	if onDisk == 0 {
		return nil
	}
	return read(in, p[:onDisk], s.Offset)
}

// Prefetch starts to fetch a span that is about to be read.
func (c *Catalog) Prefetch(s metadata.Span) {
	table := c.Snapshot()
	if r, _, ok := c.storedRange(table, s); ok {
		if in, r := table.onDisk(s.Segment, r); in != nil {
			c.array.Prefetch(in, r)
		}
	}
}

// Lend is the array's, for the foreground.
func (c *Catalog) Lend(s metadata.Span, use func([]byte)) bool {
	c.lastRead.Mark()
	table := c.Snapshot()
	r, verbatim, ok := c.storedRange(table, s)
	return ok && verbatim && c.lendStored(table, s.Segment, r, use)
}

func (c *Catalog) lendStored(table *Snapshot, id segment.ID, r segment.Range, use func([]byte)) bool {
	in, onDisk := table.onDisk(id, r)
	return in != nil && onDisk == r && c.array.Lend(in, r, use)
}

// storedRange returns the bytes of a segment that a span needs, and whether they are just its content.
func (c *Catalog) storedRange(table *Snapshot, s metadata.Span) (r segment.Range, verbatim, ok bool) {
	in := table.framed(s.Segment)
	if in == nil {
		return segment.Range{Start: s.Offset, End: s.Offset + s.Length}, true, true
	}
	m, err := c.holding(table, s)
	if err != nil || len(m) == 0 {
		return r, false, false
	}
	ranges := in.Framing.Padded(m)
	return segment.Range{Start: ranges[0].Start, End: ranges[len(ranges)-1].End}, len(ranges) == 1 && m.Verbatim(), true
}

// Unreadable returns the places in a segment that no disk at hand can give. A framed segment
// that has lost only padding is damaged, and has no such place.
func (c *Catalog) Unreadable(in *segment.Info) (places []segment.Range, damaged bool) {
	stored := c.array.Unreadable(in)
	return c.ContentIn(in, stored), len(stored) > 0
}
