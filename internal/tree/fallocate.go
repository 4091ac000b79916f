package tree

import (
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Fallocate does what fallocate(2) does, except that it reserves nothing: every
// write to a log takes new space. Allocation checks that the range would fit now.
func (t *Tree) Fallocate(ino Ino, mode uint32, off, length int64) error {
	keepSize := mode&unix.FALLOC_FL_KEEP_SIZE != 0
	action := mode &^ unix.FALLOC_FL_KEEP_SIZE
	punch := action == unix.FALLOC_FL_PUNCH_HOLE && keepSize
	if action != 0 && action != unix.FALLOC_FL_ZERO_RANGE && !punch {
		return syscall.EOPNOTSUPP
	}
	if length == 0 {
		return syscall.EINVAL
	}
	if err := checkRange(off, length); err != nil {
		return err
	}
	if err := t.enter(ino); err != nil {
		return err
	}
	defer t.leave()
	if !punch {
		if err := t.checkFits(ino, off, length); err != nil {
			return err
		}
	}
	return t.editContent(ino, space.Grows, func(tx *metadata.Tx, in *metadata.Inode) error {
		touch(in, metadata.Now())
		if !keepSize {
			in.Size = max(in.Size, off+length)
		}
		if action == 0 {
			return nil
		}
		return t.unmap(tx, in, metadata.Range{Start: off, End: off + length})
	})
}

// checkFits returns ENOSPC if a range of a file could not be written now.
func (t *Tree) checkFits(ino Ino, off, length int64) error {
	attr, err := t.GetAttr(ino)
	if err != nil {
		return err
	}
	// At most this much of the range has its space already.
	mapped := min(attr.MappedBytes, max(0, attr.Size-off))
	if length <= mapped {
		return nil
	}
	freed := t.refs.freed.Load()
	if err = t.data.Fits(length - mapped); t.mayFitNow(err, freed) {
		err = t.data.Fits(length - mapped)
	}
	return err
}
