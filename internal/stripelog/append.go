package stripelog

import (
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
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
func (l *Log) Append(p []byte) (Stored, error) {
	l.lastAppend.Mark()
	return l.append(space.Grows, p)
}

// Carry copies p to the log for compaction, and may use the room kept for that.
// The spans stay valid since only background work frees segments.
func (l *Log) Carry(p []byte) ([]metadata.Span, error) {
	if err := l.parts.Admit.Check(space.Moves); err != nil {
		return nil, err
	}
	s, err := l.append(space.Moves, p)
	s.Release()
	return s.Spans, err
}

func (l *Log) append(c space.Class, p []byte) (Stored, error) {
	if err := l.parts.Commit.BoundMemory(); err != nil {
		return Stored{}, err
	}
	s := Stored{pinnedIn: l.parts.Catalog}
	for {
		span, err := l.fill(&l.head, c, p)
		if span.Length > 0 {
			s.Spans, p = append(s.Spans, span), p[span.Length:]
		}
		if err == nil && len(p) == 0 {
			return s, nil
		}
		if err == nil {
			err = l.open(&l.head, c)
		}
		if err != nil {
			s.Release()
			return Stored{}, err
		}
	}
}

// head is one place at which the log grows.
type head struct {
	// writer is that of the newest segment, which may be closed by now.
	writer *segment.Writer
	// vetted is the pool's generation when that segment's disks were last counted.
	vetted uint64
}

// fill puts as much of p in the open segment as fits, and pins it if that is anything.
func (l *Log) fill(h *head, c space.Class, p []byte) (metadata.Span, error) {
	l.appending.Lock()
	defer l.appending.Unlock()
	if c == space.Grows && l.parts.Space.FreeBytes() < int64(len(p)) {
		return metadata.Span{}, space.ErrFull
	}
	w := h.writer
	if w == nil {
		return metadata.Span{}, nil
	}
	if v := l.parts.Pool.View(); v.Generation != h.vetted {
		if h.vetted = v.Generation; lacksDisks(v, w) {
			w.Close(false)
		}
	}
	l.parts.Catalog.Pin(w.ID())
	r := w.Append(p)
	if r.End == r.Start {
		l.parts.Catalog.Unpin(w.ID())
	}
	return metadata.Span{Segment: w.ID(), Offset: r.Start, Length: r.End - r.Start}, nil
}

// lacksDisks reports whether a new segment would have more of its disks online than this one.
func lacksDisks(v *pool.View, w *segment.Writer) bool {
	in := w.Info()
	return in.Present(v.Online) < min(in.Code.N, v.Count(pool.Member.TakesShards))
}
