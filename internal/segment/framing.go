package segment

import (
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/seal"
)

// Framing says how a segment that is compressed or sealed stores its content. Its frames count
// their stored bytes with no gaps, so the padding of short stripes is listed here and left out.
type Framing struct {
	Salt seal.Salt
	// ContentBytes is the length of the content, and Series that of its Map. They may run ahead
	// of the bytes appended, by frames to which nothing refers.
	ContentBytes int64
	Series       int
	// LeastLevel and Level are the lowest and the highest level of compression that were tried.
	LeastLevel, Level int
	Pads              []Range
}

// Sealed reports whether the segment is encrypted.
func (in *Info) Sealed() bool { return in.Framing != nil && in.Framing.Salt != seal.Salt{} }

// ContentBytes is the end of the segment's places.
func (in *Info) ContentBytes() int64 {
	if in.Framing == nil {
		return in.Length
	}
	return in.Framing.ContentBytes
}

// Level is the highest level of compression that the content was written with.
func (in *Info) Level() int {
	if in.Framing == nil {
		return 0
	}
	return in.Framing.Level
}

// HasLevel reports whether all the content was written with one level.
func (in *Info) HasLevel(level int) bool {
	return in.Level() == level && (in.Framing == nil || in.Framing.LeastLevel == level)
}

// Unpadded returns how many bytes before an offset of the segment are not padding.
func (f *Framing) Unpadded(offset int64) int64 {
	n := offset
	for _, pad := range f.Pads {
		n -= max(0, min(offset, pad.End)-pad.Start)
	}
	return n
}

// Padded returns the ranges of the segment that have the stored bytes of some frames.
func (f *Framing) Padded(m frames.Map) (ranges []Range) {
	r := Range{m[0].Stored, m[len(m)-1].StoredEnd()}
	for _, pad := range f.Pads {
		if pad.Start >= r.End {
			break
		}
		if pad.Start > r.Start {
			ranges, r.Start = append(ranges, Range{r.Start, pad.Start}), pad.Start
		}
		r.Start, r.End = r.Start+pad.End-pad.Start, r.End+pad.End-pad.Start
	}
	return append(ranges, r)
}

// notePadding is called with the lock held, before bytes are appended at start.
func (w *Writer) notePadding(start int64) {
	if f := w.info.Framing; f != nil && start > w.info.Length {
		next := *f
		next.Pads = append(slices.Clip(f.Pads), Range{w.info.Length, start})
		w.info.Framing = &next
	}
}

// Declare adds frames to the Map, unless the segment is closed. Their stored bytes must be the
// next that are appended, or else the segment must be closed. It returns their content's range,
// and the offset of the first. Since the Map comes first, no commit can cover bytes and miss it.
func (w *Writer) Declare(more frames.Map, level int) (content Range, stored int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed = w.closed || len(w.frames)+len(more) > frames.MaxSeries; w.closed {
		return Range{}, 0
	}
	next := *w.info.Framing
	if next.Series == 0 {
		next.LeastLevel = level
	}
	content.Start, stored = w.frames.Ends()
	for _, s := range more {
		w.frames = w.frames.Extend(s)
	}
	content.End, _ = w.frames.Ends()
	next.ContentBytes, next.Series, next.LeastLevel, next.Level = content.End, len(w.frames), min(next.LeastLevel, level), max(next.Level, level)
	w.info.Framing, w.shared = &next, nil
	return content, stored
}

// Framed reports whether the segment has a Framing.
func (w *Writer) Framed() bool { return w.fixed.Framing != nil }

// Frames lets pick copy what it needs of the Map.
func (w *Writer) Frames(pick func(frames.Map) frames.Map) frames.Map {
	w.mu.Lock()
	defer w.mu.Unlock()
	return pick(w.frames)
}

// Merged returns ranges in order, with those that touch joined.
func Merged(ranges []Range) []Range { return mergeRanges(ranges, math.MaxInt) }
