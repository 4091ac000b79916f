// Package frames is how a segment stores its content when that is compressed, sealed or both.
//
// Addresses and places count the bytes of content, so nothing above the log knows of either. The
// content is cut into frames that decode alone. Their stored bytes follow one another in the
// stripes, so checksums, scrubs, repairs and remote helpers need no key. A Map leads from one
// to the other.
package frames

import (
	"sort"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/seal"
)

const (
	// MaxContentBytes bounds a frame. One that is sealed and not compressed has plainUnitBytes, so
	// that a small read costs little.
	MaxContentBytes = 128 << 10
	plainUnitBytes  = 4 << 10

	// MaxSeries bounds the Map of a segment.
	MaxSeries = 1 << 16
	// SeriesBytes is the memory that one takes.
	SeriesBytes = 40
)

// Series is frames that follow one another, and are all alike. Bytes that are neither compressed
// nor sealed are frames of one byte.
type Series struct {
	// Content and Stored are the offsets of the first.
	Content, Stored int64
	Count           int64
	// ContentBytes and StoredBytes are the lengths of each.
	ContentBytes, StoredBytes int32
	Compressed                bool
}

// ContentEnd is the offset just past the last frame's content.
func (s Series) ContentEnd() int64 { return s.Content + s.Count*int64(s.ContentBytes) }

// StoredEnd is the offset just past the last frame.
func (s Series) StoredEnd() int64 { return s.Stored + s.Count*int64(s.StoredBytes) }

// Frames returns those from first up to end.
func (s Series) Frames(first, end int64) Series {
	s.Content, s.Stored, s.Count = s.Content+first*int64(s.ContentBytes), s.Stored+first*int64(s.StoredBytes), end-first
	return s
}

// Map is the series of a segment, or some of them, in order. It has holes only where records are lost.
type Map []Series

// Extend adds frames after the last, and gives them their offsets.
func (m Map) Extend(s Series) Map {
	s.Content, s.Stored = 0, 0
	if len(m) > 0 {
		last := &m[len(m)-1]
		if last.ContentBytes == s.ContentBytes && last.StoredBytes == s.StoredBytes && last.Compressed == s.Compressed {
			last.Count += s.Count
			return m
		}
		s.Content, s.Stored = last.ContentEnd(), last.StoredEnd()
	}
	return append(m, s)
}

// Ends returns the offsets just past the last frame.
func (m Map) Ends() (content, stored int64) {
	if len(m) == 0 {
		return 0, 0
	}
	return m[len(m)-1].ContentEnd(), m[len(m)-1].StoredEnd()
}

// Holding returns a copy of just the frames that have any of the content from start to end.
func (m Map) Holding(start, end int64) Map {
	return m.cut(start, end, func(s Series) (int64, int64) { return s.Content, int64(s.ContentBytes) })
}

// Touching is Holding for stored bytes.
func (m Map) Touching(start, end int64) Map {
	return m.cut(start, end, func(s Series) (int64, int64) { return s.Stored, int64(s.StoredBytes) })
}

func (m Map) cut(start, end int64, axis func(Series) (offset, each int64)) (part Map) {
	i := sort.Search(len(m), func(i int) bool {
		offset, each := axis(m[i])
		return offset+m[i].Count*each > start
	})
	for _, s := range m[i:] {
		offset, each := axis(s)
		if offset >= end || start >= end {
			break
		}
		part = append(part, s.Frames(max(0, start-offset)/each, min(s.Count, (end-offset-1)/each+1)))
	}
	return part
}

// Covers reports whether the frames have all the content from start to end, and lie side by side.
func (m Map) Covers(start, end int64) bool {
	for i, s := range m {
		if s.Content > start || i > 0 && s.Stored != m[i-1].StoredEnd() {
			return false
		}
		start = s.ContentEnd()
	}
	return start >= end
}

// Share returns the stored bytes that the content from start to end accounts for.
func (m Map) Share(start, end int64) (n float64) {
	for _, s := range m.Holding(start, end) {
		n += float64(min(end, s.ContentEnd())-max(start, s.Content)) * float64(s.StoredBytes) / float64(s.ContentBytes)
	}
	return n
}

// Encode returns frames that have no hole between them, as a record has them.
func (m Map) Encode() []byte {
	b := fields.AppendNumbers(nil, uint64(m[0].Content), uint64(m[0].Stored))
	for _, s := range m {
		b = fields.AppendNumbers(b, uint64(s.Count)<<1|fields.FlagIf(s.Compressed, 1), uint64(s.ContentBytes), uint64(s.StoredBytes))
	}
	return b
}

// AppendDecoded adds the frames of a record, which must come after those that are there.
func (m Map) AppendDecoded(value []byte) (Map, error) {
	// No segment comes near this, and sums that stay under it cannot overflow.
	const limit = 1 << 44
	r, had := fields.NewReader(value), len(m)
	content, stored := m.Ends()
	next := Series{Content: int64(r.UpTo(limit)), Stored: int64(r.UpTo(limit))}
	for sound := next.Content >= content && next.Stored >= stored; r.More(); {
		word := r.UpTo(limit)
		next.Count, next.Compressed = int64(word>>1), word&1 != 0
		next.ContentBytes, next.StoredBytes = int32(r.UpTo(MaxContentBytes)), int32(r.UpTo(MaxContentBytes+seal.TagBytes))
		if !sound || min(next.Count, int64(next.ContentBytes), int64(next.StoredBytes)) == 0 || max(next.ContentEnd(), next.StoredEnd()) > limit {
			r.Fail(fields.ErrMalformed)
		}
		m, next = append(m, next), next.Frames(next.Count, next.Count)
	}
	if err := r.Finish("the frames of a segment"); err != nil {
		return m[:had], err
	}
	return m, nil
}
