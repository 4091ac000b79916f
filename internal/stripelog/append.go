package stripelog

import (
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Stored is the handle of data that the log has taken.
type Stored struct {
	// Spans say where the data lies, in order.
	Spans []metadata.Span
	// pinnedIn is the table that keeps the spans' segments from being freed.
	pinnedIn *catalog.Catalog
}

// Release is called once, after the update that records the spans or in place of it.
func (s Stored) Release() {
	if s.pinnedIn != nil {
		for _, span := range s.Spans {
			s.pinnedIn.Unpin(span.Segment)
		}
	}
}

// Append copies p to the log for the foreground, which has had the write admitted. It looks
// for no room, and returns an ENOSPC if there is too little.
func (l *Log) Append(p []byte, from Source) (Stored, error) {
	l.lastAppend.Mark()
	l.hurried.Store(false)
	return l.append(&l.heads[l.streams.choose(from, int64(len(p)), l.parts.Space.ShardBytes())], space.Grows, p, int(l.level.Load()))
}

func (l *Log) append(wanted *head, c space.Class, p []byte, level int) (Stored, error) {
	s := Stored{pinnedIn: l.parts.Catalog}
	var packed frames.Batch
	for {
		h, full := l.choose(wanted), false
		fits := func() bool { return c != space.Grows || l.parts.Space.FreeBytes() >= int64(len(p)) }
		var span metadata.Span
		var err error
		if w := h.open(); w == nil || !w.Framed() {
			span = l.put(h, func(w *segment.Writer) segment.Range {
				if full = !fits(); full || w.Framed() {
					return segment.Range{}
				}
				return w.Append(p)
			})
		} else if full = !fits(); !full {
			if packed == nil {
				packed = frames.Pack(p, level)
			}
			span, err = l.putFrames(h, w, packed, level)
		}
		if span.Length > 0 {
			s.add(span)
			p, packed = p[span.Length:], nil
		}
		if len(p) == 0 {
			return s, nil
		}
		switch w := h.open(); {
		case err != nil:
		case full || !fits():
			err = space.ErrFull
		case w != nil && w.Framed():
		case w != nil:
			err = l.grow(w)
		default:
			err = l.open(h, c)
		}
		if err != nil {
			s.Release()
			return Stored{}, err
		}
	}
}

// add takes a span that has been pinned.
func (s *Stored) add(span metadata.Span) {
	if last := len(s.Spans) - 1; last >= 0 && s.Spans[last].Segment == span.Segment && s.Spans[last].Offset+s.Spans[last].Length == span.Offset {
		s.Spans[last].Length += span.Length
		s.pinnedIn.Unpin(span.Segment)
	} else {
		s.Spans = append(s.Spans, span)
	}
}
