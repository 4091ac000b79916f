package tree

import (
	"syscall"

	"golang.org/x/sys/unix"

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
	free := t.data.FreeBytes()
	return t.editContent(ino, steady, func(tx *metadata.Tx, in *metadata.Inode) error {
		// At most this much of the range has its space already.
		mapped := min(in.MappedBytes, max(0, in.Size-off))
		if !punch && length-mapped > free {
			return syscall.ENOSPC
		}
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
