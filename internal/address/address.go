// Package address owns where bytes live, how they are stored, and how many references
// they have.
//
// An extent names its bytes by an address, which never changes. The address is the
// segment and offset at which the bytes were first appended: their home. That segment's
// id names a region of addresses, and goes on doing so after the segment has been freed.
//
// Each extent has a reference, a record that leads from its address back to the file.
// Most bytes are never cloned or moved, and need nothing more: they lie at home, and
// their reference alone says that they are in use. Such bytes are called uncounted.
//
// Before bytes are cloned or moved they are counted, which gives them a run. A run says
// how many references a range of addresses has, and in which place its bytes are now. A
// second record leads from the place back to the run. Moving bytes changes those two and
// no file, so it costs the same however many files share them. A run goes when its count
// reaches zero.
//
// Each segment has a counter, its Usage, that sums these records. It guides planning, and
// is the second of the two witnesses without which no segment is freed.
package address

import (
	"math"

	"github.com/msrfs/msrfs/internal/segment"
)

// Span is a range of addresses.
type Span struct {
	// Segment names the region. The bytes may have left it.
	Segment        segment.ID
	Offset, Length int64
}

// End is the offset just past the span.
func (s Span) End() int64 { return s.Offset + s.Length }

func between(region segment.ID, start, end int64) Span { return Span{region, start, end - start} }

// onward is the rest of a region.
func onward(region segment.ID, start int64) Span { return between(region, start, math.MaxInt64) }

// Place is a range of a segment's bytes.
type Place struct {
	Segment        segment.ID
	Offset, Length int64
}

// End is the offset just past the place.
func (p Place) End() int64 { return p.Offset + p.Length }

// Range is the place within its segment.
func (p Place) Range() segment.Range { return segment.Range{Start: p.Offset, End: p.End()} }

// Piece is a range of addresses that lies in one place.
type Piece struct {
	Address Span
	Place   Place
}

func atHome(s Span) Piece { return Piece{s, Place(s)} }

func (p Piece) isHome() bool { return p.Place == Place(p.Address) }

// clip returns the part with the addresses from start to end. Its length is not
// positive if there is none.
func (p Piece) clip(start, end int64) Piece {
	start, end = max(start, p.Address.Offset), min(end, p.Address.End())
	return Piece{between(p.Address.Segment, start, end), Place{p.Place.Segment, p.Place.Offset + (start - p.Address.Offset), end - start}}
}

// Within returns the part that lies in a range of its place's segment, and whether there is any.
func (p Piece) Within(r segment.Range) (Piece, bool) {
	start, end := max(r.Start, p.Place.Offset), min(r.End, p.Place.End())
	if start >= end {
		return Piece{}, false
	}
	shift := p.Address.Offset - p.Place.Offset
	return p.clip(start+shift, end+shift), true
}

// inLineWith reports whether two pieces of a region could be parts of one.
func (p Piece) inLineWith(other Piece) bool {
	return p.Place.Segment == other.Place.Segment && p.Place.Offset-p.Address.Offset == other.Place.Offset-other.Address.Offset
}
