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
	p = p[:s.Length]
	table, onDisk := c.Snapshot(), len(p)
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
	return c.array.Read(in, p[:onDisk], s.Offset)
}

// Prefetch starts to fetch a span that is about to be read.
func (c *Catalog) Prefetch(s metadata.Span) {
	if in, r := c.onDisk(s); in != nil {
		c.array.Prefetch(in, r)
	}
}

// Lend is the array's, for the foreground.
func (c *Catalog) Lend(s metadata.Span, use func([]byte)) bool {
	c.lastRead.Mark()
	in, r := c.onDisk(s)
	return in != nil && r.End-r.Start == s.Length && c.array.Lend(in, r, use)
}

// onDisk returns a span's segment, or nil, and the part of the span that no writer holds.
func (c *Catalog) onDisk(s metadata.Span) (*segment.Info, segment.Range) {
	table, r := c.Snapshot(), segment.Range{Start: s.Offset, End: s.Offset + s.Length}
	if w := table.writer(s.Segment); w != nil {
		in, end := w.OnDisk()
		return in, segment.Range{Start: r.Start, End: min(r.End, end)}
	}
	return table.finishedInfo(s.Segment), r
}

// Unreadable returns the bytes of a segment that no disk at hand can give.
func (c *Catalog) Unreadable(in *segment.Info) []segment.Range { return c.array.Unreadable(in) }
