package metadata

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/ledger"
)

// collectDisplaced takes out the references that their files do not confirm, and the
// extents of files that are gone. Those of snapshots go too, and are made afresh.
func (r *reconciler) collectDisplaced() error {
	err := r.each([]byte{fields.Reference}, func(one engine.Record) error {
		ref, malformed := address.DecodeReference(one.Key, one.Value)
		if ino, e := Ino(ref.File), extentOf(ref); malformed != nil || fields.IsPast(ref.File) || !r.confirms(ino, e) {
			if r.tx.delete(one.Key); malformed == nil && !fields.IsPast(ref.File) {
				r.displaced[ino] = append(r.displaced[ino], e)
			}
		}
		return r.tx.raw().Err()
	})
	if err != nil {
		return err
	}
	return r.eachOfFile(fields.Extent, func(ino Ino, one engine.Record) error {
		e, malformed := decodeExtent(one.Key, one.Value)
		if in, ok := r.inode(ino); !ok || malformed != nil || e.End() > in.recordsEnd {
			if r.tx.delete(one.Key); malformed == nil {
				r.displaced[ino] = append(r.displaced[ino], e)
			}
		}
		return r.tx.raw().Err()
	})
}

func (r *reconciler) confirms(ino Ino, e Extent) bool {
	in, ok := r.inode(ino)
	if !ok || e == in.inline {
		return ok
	}
	value, _, _ := r.tx.get(extentKey(ino, e.End()))
	return e.End() <= in.recordsEnd && bytes.Equal(value, appendExtent(nil, e))
}

// stored reports whether a segment's record accounts for a place.
func (r *reconciler) stored(p address.Place) bool {
	in, ok := r.segments[p.Segment]
	if !ok || in == nil || in.Framing == nil {
		return ok && (in == nil || p.End() <= in.Length)
	}
	if r.framed != p.Segment {
		r.framed = p.Segment
		r.frames, _ = ledger.Frames(r.tx.raw(), p.Segment) // a failure spoils the transaction
	}
	m := r.frames.Holding(p.Offset, p.End())
	_, end := m.Ends()
	return m.Covers(p.Offset, p.End()) && end <= in.Framing.Unpadded(in.Length)
}

// withUnstoredLost turns the parts of extents whose bytes no segment has into lost ones.
func (r *reconciler) withUnstoredLost(extents []Extent) (all []Extent) {
	for _, e := range extents {
		first := len(all)
		// The runs have just been made, so only the index can fail, and that spoils the transaction.
		_ = address.Locate(r.tx.raw(), address.Span(e.Span), func(p address.Piece) bool {
			part := Extent{e.FileOffset + p.Address.Offset - e.Span.Offset, Span(p.Address)}
			if !r.stored(p.Place) {
				part = lostExtent(part.FileOffset, part.End())
			}
			if last := len(all) - 1; last >= first && all[last].inLineWith(part) {
				all[last].Span.Length += part.Span.Length
			} else {
				all = append(all, part)
			}
			return true
		})
	}
	return all
}

func lostExtent(start, end int64) Extent {
	return Extent{start, Span{lostSegment, start, end - start}}
}

func (r *reconciler) mendFiles() error {
	return r.eachInode(func(in *Inode) error {
		if err := r.countXattrs(in); err != nil || in.Type() != syscall.S_IFREG {
			return err
		}
		var listed []Extent
		if err := r.each(fileKey(fields.Extent, in.Ino), func(one engine.Record) error {
			e, err := decodeExtent(one.Key, one.Value)
			listed = append(listed, e)
			return err
		}); err != nil {
			return err
		}
		if in.inline.End() > 0 {
			listed = append(listed, in.inline)
		}
		extents := r.trusted(in, listed)
		delete(r.displaced, in.Ino)
		if !slices.Equal(extents, listed) || mappedBytes(listed) != in.MappedBytes {
			for _, e := range listed {
				r.tx.removeExtent(in, e)
				r.tx.delete(e.reference(in.Ino).Key())
			}
			r.setExtents(in, extents)
			return nil
		}
		for _, e := range listed {
			if ref := e.reference(in.Ino); !ref.Exists(r.tx.raw()) {
				ref.Put(r.tx.raw())
			}
		}
		return nil
	})
}

func (r *reconciler) countXattrs(in *Inode) error {
	in.XattrListBytes, in.XattrValueBytes, in.Flags = 0, 0, in.Flags&^(HasAccessACL|HasDefaultACL)
	return r.each(fileKey(fields.Xattr, in.Ino), func(one engine.Record) error {
		name := string(one.Key[fields.FileKeyBytes:])
		in.XattrListBytes += int64(len(name)) + 1
		in.XattrValueBytes += int64(len(one.Value))
		switch name {
		case "system.posix_acl_access":
			in.Flags |= HasAccessACL
		case "system.posix_acl_default":
			in.Flags |= HasDefaultACL
		}
		return nil
	})
}

// trusted returns what a file is known to consist of. The inode says how many bytes it
// maps. If the extents fall short of that, and the references do not make it up, any
// hole may have been data.
func (r *reconciler) trusted(in *Inode, listed []Extent) []Extent {
	extents := disentangle(listed)
	if mappedBytes(extents) < in.MappedBytes {
		more := slices.Clone(extents)
		for _, e := range r.displaced[in.Ino] {
			if !slices.ContainsFunc(listed, e.overlaps) {
				more = append(more, e)
			}
		}
		if more = disentangle(more); mappedBytes(more) == in.MappedBytes {
			extents = more
		} else {
			extents = withHolesLost(extents, in.Size)
		}
	}
	return r.withUnstoredLost(extents)
}

func (e Extent) overlaps(o Extent) bool { return e.FileOffset < o.End() && o.FileOffset < e.End() }

func mappedBytes(extents []Extent) (n int64) {
	for _, e := range extents {
		n += e.Span.Length
	}
	return n
}

// disentangle sorts extents, and joins those that overlap: into one if they agree on
// where the bytes are, and else into a lost one.
func disentangle(extents []Extent) (apart []Extent) {
	byOffset := func(a, b Extent) int { return cmp.Compare(a.FileOffset, b.FileOffset) }
	for _, e := range slices.SortedStableFunc(slices.Values(extents), byOffset) {
		last := len(apart) - 1
		switch {
		case last < 0 || !apart[last].overlaps(e):
			apart = append(apart, e)
		case apart[last].inLineWith(e):
			apart[last].Span.Length = max(apart[last].End(), e.End()) - apart[last].FileOffset
		default:
			apart[last] = lostExtent(apart[last].FileOffset, max(apart[last].End(), e.End()))
		}
	}
	return apart
}

func withHolesLost(extents []Extent, size int64) (all []Extent) {
	var end int64
	for _, e := range extents {
		if end < e.FileOffset {
			all = append(all, lostExtent(end, e.FileOffset))
		}
		all, end = append(all, e), e.End()
	}
	if end < size {
		all = append(all, lostExtent(end, size))
	}
	return all
}

// setExtents gives a file that has no extents these, which are in order.
func (r *reconciler) setExtents(in *Inode, extents []Extent) {
	in.MappedBytes, in.recordsEnd, in.inline = 0, 0, Extent{}
	for _, e := range extents {
		r.tx.addExtent(in, e)
		e.reference(in.Ino).Put(r.tx.raw())
	}
}

// shelterDisplaced makes a file of what is known of each whose inode is lost.
func (r *reconciler) shelterDisplaced() error {
	for _, ino := range slices.Sorted(maps.Keys(r.displaced)) {
		extents := slices.DeleteFunc(r.withUnstoredLost(disentangle(r.displaced[ino])), func(e Extent) bool { return e.Span.Segment == lostSegment })
		if err := r.shelterBytes(fmt.Sprintf("content-of-%d", ino), extents); err != nil {
			return err
		}
	}
	return nil
}

// shelterUnownedBytes makes a file of the bytes of each segment that no file has, at
// their offsets in it. Nothing tells those of a lost file from those of a deleted one.
func (r *reconciler) shelterUnownedBytes() error {
	for _, id := range slices.Sorted(maps.Keys(r.segments)) {
		in := r.segments[id]
		if in == nil {
			continue
		}
		spans, err := address.Unclaimed(r.tx.raw(), id, in.ContentBytes())
		if err != nil {
			return err
		}
		var unowned []Extent
		for _, s := range spans {
			unowned = append(unowned, Extent{s.Offset, Span(s)})
		}
		if err := r.shelterBytes("segment-"+id.String(), unowned); err != nil {
			return err
		}
	}
	return nil
}

func (r *reconciler) shelterBytes(name string, extents []Extent) error {
	if len(extents) == 0 {
		return nil
	}
	ino, err := r.tx.NewIno()
	if err != nil {
		return err
	}
	return r.shelterInode(name, r.standIn(ino, syscall.S_IFREG, extents))
}
