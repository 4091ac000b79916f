package tree

import (
	"errors"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// A range of a file may have more extents than one update can remove, since an update holds
// up every other file and must stay short. Truncating, punching and deleting must still
// happen all at once, as a reader or a crash sees them. So their update writes the range
// into the inode as its void. From then on the range reads as a hole, whatever extents are
// still recorded in it, and further updates clear those away from the front. A file has one
// void at most, so every other change of its content first helps to clear it. The inode is
// listed as an orphan meanwhile, which is how the next mount finds the work after a crash.

// errVoid aborts a change of content to a file whose void is not cleared yet.
var errVoid = errors.New("the file has a void")

// unmap makes a range of a file with no void into a hole.
func (t *Tree) unmap(tx *metadata.Tx, in *metadata.Inode, r metadata.Range) error {
	in.Void = r
	err := t.clearVoid(tx, in)
	if !in.Void.Empty() {
		tx.SetOrphan(in.Ino, true)
	}
	return err
}

// clearVoid removes a bounded number of extents from the front of the void.
func (t *Tree) clearVoid(tx *metadata.Tx, in *metadata.Inode) error {
	end, err := tx.RemapFront(in, in.Void, nil, t.stepExtents)
	if err != nil {
		return err
	}
	if in.Void.Start = end; in.Void.Empty() {
		// Lost extents stay in the count, and must not outlast the bytes that they mapped.
		in.Void, in.MappedBytes = metadata.Range{}, min(in.MappedBytes, in.Size)
	}
	return nil
}

// finish clears what an operation that has taken effect left behind. A
// failure is not that operation's: the next change of the file or the next
// mount takes the work up again, and reports what stands in its way.
func (t *Tree) finish(in *metadata.Inode) {
	if !in.Void.Empty() || in.Flags&metadata.Dying != 0 && in.XattrListBytes > 0 {
		_ = t.reap(in.Ino)
	}
}

// checkNoVoid admits a regular file whose content may change.
func checkNoVoid(in *metadata.Inode) error {
	if !in.Void.Empty() {
		return errVoid
	}
	return checkRegular(in)
}

// editContent lets fn change the size or extents of a regular file. If the file has
// a void, it helps to clear that first.
func (t *Tree) editContent(ino Ino, c space.Class, fn inodeFunc) error {
	for {
		var edited *metadata.Inode
		err := t.update(c, func(tx *metadata.Tx) error {
			return edit(tx, ino, func(tx *metadata.Tx, in *metadata.Inode) error {
				if err := checkNoVoid(in); err != nil {
					return err
				}
				edited = in
				return fn(tx, in)
			})
		})
		if err == nil {
			t.finish(edited)
		}
		if !errors.Is(err, errVoid) {
			return err
		}
		if err := t.reap(ino); err != nil {
			return err
		}
	}
}

// eachVisible calls fn, in order and until it returns false, with the parts of
// extents that lie within r and outside the void.
func eachVisible(tx *metadata.Tx, in *metadata.Inode, r metadata.Range, fn func(metadata.Extent) (more bool)) error {
	more := true
	before := metadata.Range{Start: r.Start, End: min(r.End, in.Void.Start)}
	after := metadata.Range{Start: max(r.Start, in.Void.End), End: r.End}
	for _, side := range [...]metadata.Range{before, after} {
		err := tx.EachExtent(in, side, func(e metadata.Extent) bool {
			e, _ = e.Clip(side)
			more = fn(e)
			return more
		})
		if err != nil || !more {
			return err
		}
	}
	return nil
}
