package tree

import (
	"cmp"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Clone copies a range by sharing its extents, and returns the bytes copied. Like
// copy_file_range(2) it may stop short, and returns zero only at the end of src.
func (t *Tree) Clone(src Ino, srcOff int64, dst Ino, dstOff, length int64) (done int64, err error) {
	if min(srcOff, dstOff, length) < 0 {
		return 0, syscall.EINVAL
	}
	if err := t.enter(dst); err != nil {
		return 0, err
	}
	defer t.leave()
	if t.refs.isRetired(src) {
		return 0, ErrReplaced
	}
	err = t.editContent(dst, space.Grows, func(tx *metadata.Tx, to *metadata.Inode) error {
		from, err := load(tx, src)
		if err != nil {
			return err
		}
		if err := checkRegular(&from); err != nil {
			return err
		}
		if done = max(0, min(length, from.Size-srcOff)); done == 0 {
			return nil
		}
		if err := checkRange(dstOff, done); err != nil {
			return err
		}
		if src == dst && srcOff < dstOff+done && dstOff < srcOff+done {
			return syscall.EINVAL
		}
		touch(to, metadata.Now())
		done, err = t.share(tx, &from, srcOff, to, metadata.Range{Start: dstOff, End: dstOff + done})
		return err
	})
	if err != nil {
		return 0, err
	}
	return done, nil
}

// share maps as much of r as one update can to what from has at an offset.
func (t *Tree) share(tx *metadata.Tx, from *metadata.Inode, off int64, to *metadata.Inode, r metadata.Range) (done int64, err error) {
	if _, r.End, err = t.front(tx, to, r); err != nil {
		return 0, err
	}
	shift := r.Start - off
	extents, end, err := t.front(tx, from, metadata.Range{Start: off, End: r.End - shift})
	if err != nil {
		return 0, err
	}
	r.End = end + shift
	var mapped int64
	for i, e := range extents {
		// Only the first and the last can be parts of longer extents.
		whole := e
		if i == 0 || i == len(extents)-1 {
			err = tx.EachExtent(from, metadata.Range{Start: e.FileOffset, End: e.End()}, func(e metadata.Extent) bool {
				whole = e
				return false
			})
		}
		if err := cmp.Or(err, address.Share((*engine.Tx)(tx), address.Span(e.Span), address.Span(whole.Span))); err != nil {
			return 0, err
		}
		extents[i].FileOffset, mapped = e.FileOffset+shift, mapped+e.Span.Length
	}
	if err := checkMapped(tx, from, r.End-r.Start, mapped); err != nil {
		return 0, err
	}
	to.Size = max(to.Size, r.End)
	return r.End - r.Start, tx.Remap(to, r, extents)
}
