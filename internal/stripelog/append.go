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
	s, rest := Stored{pinnedIn: l.parts.Catalog}, remainder{bytes: p, class: c, level: level}
	for {
		h := l.choose(wanted)
		span, err := l.putFront(h, &rest)
		if span.Length > 0 {
			s.add(span)
			rest.bytes, rest.packed = rest.bytes[span.Length:], nil
		}
		if len(rest.bytes) == 0 {
			return s, nil
		}
		if err == nil {
			err = l.makeWay(h, &rest)
		}
		if err != nil {
			s.Release()
			return Stored{}, err
		}
	}
}

// remainder is what an append has yet to store.
type remainder struct {
	bytes []byte
	class space.Class
	level int
	// packed has the same bytes as frames, once a segment has needed that.
	packed frames.Batch
}

func (l *Log) hasRoom(r *remainder) bool {
	return r.class != space.Grows || l.parts.Space.FreeBytes() >= int64(len(r.bytes))
}

// putFront appends as much as the head's segment takes now, which may be nothing.
func (l *Log) putFront(h *head, r *remainder) (span metadata.Span, err error) {
	if w := h.open(); w != nil && w.Framed() {
		if !l.hasRoom(r) {
			return span, space.ErrFull
		}
		if r.packed == nil {
			r.packed = frames.Pack(r.bytes, r.level)
		}
		return l.putFrames(h, w, r.packed, r.level)
	}
	span = l.put(h, func(w *segment.Writer) segment.Range {
		if !l.hasRoom(r) {
			err = space.ErrFull
		} else if !w.Framed() { // another may have been opened meanwhile
			return w.Append(r.bytes)
		}
		return segment.Range{}
	})
	return span, err
}

// makeWay lets the next putFront get further.
func (l *Log) makeWay(h *head, r *remainder) error {
	switch w := h.open(); {
	case !l.hasRoom(r):
		return space.ErrFull
	case w == nil:
		return l.open(h, r.class)
	case w.Framed():
		return nil // putFrames grows it as needed
	default:
		return l.grow(w)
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
