package disk

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// btrfs keeps its space differently from other filesystems, in two ways.
//
// It frees an extent only as a whole. A shard that was reserved in one piece and then cut
// short would keep all its space, and if that was the spare, compaction would never have
// room again. So space is reserved in pieces, and a cut wastes less than one of them.
//
// And statfs shows what was freed or reserved only after the next commit, which may be
// half a minute away. Until then a volume would stay full whatever was deleted, or would
// count its reserves as free and hand them out. So where space is scarce, a probe that
// follows such a call makes that commit with syncfs(2). The ioctl for it only wakes a
// kernel thread, and can itself take the half minute.

const (
	scarceBytes                    = 1 << 30
	piecesPerFile, leastPieceBytes = 128, 16 << 10
	// slackBytes are left free, since btrfs keeps a tiny file among its metadata, and needs
	// a new block to write to it whatever was reserved. A new shard is such a file.
	slackBytes = 16 << 10
)

// reserveInPieces is Reserve on btrfs, where each call of fallocate(2) makes an extent.
func (d *directory) reserveInPieces(f *file, name string, size int64) error {
	var st unix.Stat_t
	if err := uninterrupted(func() error { return unix.Fstat(f.cached, &st) }); err != nil {
		return err
	}
	const statBlockBytes = 512
	held := st.Blocks * statBlockBytes
	// Taking piece after piece until one fails would leave nothing for writes under way.
	if size > held {
		space, err := d.files.freed.statfs(d.root)
		if err != nil {
			return err
		}
		if _, free := spaceOf(&space); free < size-held+slackBytes {
			return unix.ENOSPC
		}
		defer d.files.freed.reserved.Add(size - held)
	}
	// The ballast is only ever given up whole.
	if name == BallastFile {
		return allocate(f, 0, size)
	}
	piece := max(size/piecesPerFile/BlockBytes*BlockBytes, leastPieceBytes)
	// The first call spans what the file holds already, since that may have holes.
	for start, end := int64(0), held+piece; start < size; start, end = end, end+piece {
		if err := allocate(f, start, min(end, size)); err != nil {
			return err
		}
	}
	return nil
}

// freeings tracks what statfs may not show yet.
type freeings struct {
	// made counts the calls that gave space back, and shown those of them that statfs shows.
	made, shown atomic.Uint64
	// reserved and reservedShown do the same for the bytes that were reserved.
	reserved, reservedShown atomic.Int64
}

// statfs is fstatfs(2), with no change left out that could matter.
func (f *freeings) statfs(root int) (st unix.Statfs_t, err error) {
	look := func() error { return unix.Fstatfs(root, &st) }
	made, reserved := f.made.Load(), f.reserved.Load()
	hiddenBytes := max(0, reserved-f.reservedShown.Load())
	current := made == f.shown.Load() && hiddenBytes == 0
	if err := uninterrupted(look); err != nil || st.Type != unix.BTRFS_SUPER_MAGIC || current {
		return st, err
	}
	if _, free := spaceOf(&st); free-hiddenBytes >= scarceBytes {
		return st, nil
	}
	_ = unix.Syncfs(root) // should it fail, the space shows later
	f.shown.Store(made)
	f.reservedShown.Store(reserved)
	err = uninterrupted(look)
	return st, err
}
