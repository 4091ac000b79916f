package metadata

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/segment"
)

// SegmentID names a segment. Ids are never used again.
type SegmentID = segment.ID

// Span is a range of a segment's bytes. In an extent it is an address: where the bytes were
// first appended, whether or not they have moved since.
type Span struct {
	Segment        SegmentID
	Offset, Length int64
}

// Range is the bytes of a file from Start up to, but without, End.
type Range struct {
	Start, End int64
}

// Empty reports whether the range has no bytes.
func (r Range) Empty() bool { return r.Start >= r.End }

// Extent maps the bytes of a file from FileOffset on to a span.
type Extent struct {
	FileOffset int64
	Span       Span
}

// encodingPlain is the first field of every extent. How bytes are stored is the business of
// their address.
const encodingPlain = 0

// End returns the offset in the file just past the extent.
func (e Extent) End() int64 { return e.FileOffset + e.Span.Length }

// Clip returns the part of the extent within r, and whether there is any.
func (e Extent) Clip(r Range) (Extent, bool) {
	start, end := max(e.FileOffset, r.Start), min(e.End(), r.End)
	if start >= end {
		return Extent{}, false
	}
	return Extent{start, Span{e.Span.Segment, e.Span.Offset + (start - e.FileOffset), end - start}}, true
}

// inLineWith reports whether both extents could be parts of one.
func (e Extent) inLineWith(other Extent) bool {
	return e.Span.Segment == other.Span.Segment && e.Span.Offset-e.FileOffset == other.Span.Offset-other.FileOffset
}

// LayOut returns the extents that put spans one after another from an offset.
func LayOut(fileOffset int64, spans []Span) []Extent {
	extents := make([]Extent, 0, len(spans))
	for _, s := range spans {
		if s.Length > 0 {
			extents = append(extents, Extent{fileOffset, s})
			fileOffset += s.Length
		}
	}
	return extents
}

// An extent is kept under its end, so that a forward scan from an offset meets
// the extent that holds the offset first.
func extentKey(ino Ino, end int64) []byte {
	return binary.BigEndian.AppendUint64(fileKey(fields.Extent, ino), uint64(end))
}

// EachExtent calls fn, in order and until it returns false, with each whole
// extent that overlaps r. It takes no account of the inode's void.
func (tx *Tx) EachExtent(in *Inode, r Range, fn func(Extent) (more bool)) error {
	if r.Empty() {
		return nil
	}
	more := true
	if r.Start < in.recordsEnd {
		from := extentKey(in.Ino, r.Start+1)
		err := tx.scan(from[:fields.FileKeyBytes], from, func(key, value []byte) (bool, error) {
			e, err := decodeExtent(key, value)
			if err != nil {
				return false, fmt.Errorf("inode %d: %w", in.Ino, err)
			}
			more = e.FileOffset < r.End && fn(e) && e.End() < r.End
			return more && e.End() < in.recordsEnd, nil
		})
		if err != nil {
			return err
		}
	}
	if _, overlaps := in.inline.Clip(r); overlaps && more {
		fn(in.inline)
	}
	return nil
}

// Extents returns the first limit extents of r, clipped to it, and where the
// part of r that they account for ends. It takes no account of the inode's void.
func (tx *Tx) Extents(in *Inode, r Range, limit int) (extents []Extent, end int64, err error) {
	end = r.End
	err = tx.EachExtent(in, r, func(e Extent) bool {
		e, _ = e.Clip(r)
		if len(extents) == limit {
			end = e.FileOffset
			return false
		}
		extents = append(extents, e)
		return true
	})
	return extents, end, err
}

// Remap makes r consist of the given extents, which lie in order within it, and
// of holes between them. It merges neighbours, and keeps the owners and the
// usage of segments in step. Its memory grows with the extents that r now has.
func (tx *Tx) Remap(in *Inode, r Range, extents []Extent) error {
	_, err := tx.RemapFront(in, r, extents, math.MaxInt)
	return err
}

// RemapFront is Remap for as much of r as its first limit extents account for,
// and returns where that part ends. The limit is at least one. An extent whose bytes
// have been moved or cloned in parts counts once for each part.
func (tx *Tx) RemapFront(in *Inode, r Range, extents []Extent, limit int) (end int64, err error) {
	if r.Empty() {
		return r.End, nil
	}
	// One byte more on each side takes in the neighbours that might merge.
	around := Range{max(r.Start-1, 0), min(r.End, math.MaxInt64-1) + 1}
	var old []Extent
	change, end := address.NewChange(tx.raw()), r.End
	err = tx.EachExtent(in, around, func(e Extent) bool {
		old = append(old, e)
		if part, ok := e.Clip(r); ok {
			length, pieces := change.Reach(address.Span(part.Span), limit)
			if limit -= pieces; length < part.Span.Length {
				end = part.FileOffset + length
			}
		}
		return end == r.End
	})
	if err != nil {
		return 0, err
	}
	if end < r.End {
		r.End = end
		extents = clipAll(extents, r)
	}
	fresh := splice(old, r, extents)
	if history.Keeps(tx.raw(), uint64(in.Ino)) {
		tx.saveExtents(in, old, fresh)
		change = address.NewChange(tx.raw())
	}

	if r.End >= in.recordsEnd {
		in.recordsEnd = min(in.recordsEnd, r.Start)
	}
	for _, e := range old {
		if !containsExtent(fresh, e) {
			tx.removeExtent(in, e)
			change.Remove(e.reference(in.Ino))
		} else if e != in.inline {
			in.recordsEnd = max(in.recordsEnd, e.End())
		}
	}
	for _, e := range fresh {
		if !containsExtent(old, e) {
			tx.addExtent(in, e)
			change.Add(e.reference(in.Ino))
		}
	}
	return r.End, change.Apply()
}

// saveExtents lets snapshots take their references to the extents that are about to go, while
// the file still has its own.
func (tx *Tx) saveExtents(in *Inode, old, fresh []Extent) {
	history.Save(tx.raw(), fileKey(fields.Inode, in.Ino))
	for _, e := range old {
		if e != in.inline && !containsExtent(fresh, e) {
			history.Save(tx.raw(), extentKey(in.Ino, e.End()))
		}
	}
}

// clipAll returns the parts of the extents that lie within r.
func clipAll(extents []Extent, r Range) []Extent {
	var parts []Extent
	for _, e := range extents {
		if part, ok := e.Clip(r); ok {
			parts = append(parts, part)
		}
	}
	return parts
}

// splice returns what lies outside r of the old extents, with others in between.
func splice(old []Extent, r Range, between []Extent) []Extent {
	result := make([]Extent, 0, len(between)+2)
	add := func(e Extent) {
		if last := len(result) - 1; last >= 0 && result[last].End() == e.FileOffset && result[last].inLineWith(e) {
			result[last].Span.Length += e.Span.Length
		} else {
			result = append(result, e)
		}
	}
	addPart := func(e Extent, outside Range) {
		if part, ok := e.Clip(outside); ok {
			add(part)
		}
	}
	if len(old) > 0 {
		addPart(old[0], Range{0, r.Start})
	}
	for _, e := range between {
		add(e)
	}
	if len(old) > 0 {
		addPart(old[len(old)-1], Range{r.End, math.MaxInt64})
	}
	return result
}

func containsExtent(sorted []Extent, e Extent) bool {
	i, found := slices.BinarySearchFunc(sorted, e, func(a, b Extent) int { return cmp.Compare(a.FileOffset, b.FileOffset) })
	return found && sorted[i] == e
}

func (tx *Tx) removeExtent(in *Inode, e Extent) {
	in.MappedBytes -= e.Span.Length
	if e == in.inline {
		in.inline = Extent{}
	} else {
		tx.delete(extentKey(in.Ino, e.End()))
	}
}

func (tx *Tx) addExtent(in *Inode, e Extent) {
	in.MappedBytes += e.Span.Length
	if e.FileOffset >= max(in.recordsEnd, in.inline.End()) {
		in.inline, e = e, in.inline
	}
	if e.Span.Length > 0 {
		tx.put(extentKey(in.Ino, e.End()), appendExtent(make([]byte, 0, 16), e))
		in.recordsEnd = max(in.recordsEnd, e.End())
	}
}

func appendExtent(b []byte, e Extent) []byte {
	return fields.AppendNumbers(b, encodingPlain, uint64(e.Span.Length), uint64(e.Span.Segment), uint64(e.Span.Offset))
}

func decodeExtent(key, value []byte) (Extent, error) {
	if len(key) != fields.FileKeyBytes+8 || int64(binary.BigEndian.Uint64(key[fields.FileKeyBytes:])) < 0 {
		return Extent{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	e := readExtent(&r, int64(binary.BigEndian.Uint64(key[fields.FileKeyBytes:])))
	return e, r.Finish("an extent")
}

func readExtent(r *fields.Reader, end int64) Extent {
	if encoding := r.Uint64(); encoding != encodingPlain {
		r.Fail(fmt.Errorf("an extent has the unknown encoding %d; use a newer msrfs", encoding))
	}
	length := int64(r.UpTo(uint64(end)))
	if length == 0 {
		r.Fail(fields.ErrMalformed)
	}
	segment := SegmentID(r.Uint64())
	return Extent{end - length, Span{segment, int64(r.UpTo(uint64(math.MaxInt64 - length))), length}}
}
