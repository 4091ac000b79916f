package disk

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// btrfs shows the space of a deleted file as free only after its next commit, which may
// be half a minute away. Until then a volume would stay full whatever was deleted, and
// compaction would not get back the room that it had used. So where space is scarce, a
// probe that follows a deletion makes that commit with syncfs(2). The ioctl for it only
// wakes a kernel thread, and can itself take the half minute.

const scarceBytes = 1 << 30

// freeings counts the calls that gave space back, and those of them that statfs shows.
type freeings struct{ made, shown atomic.Uint64 }

// statfs is fstatfs(2), with no freed space left out that could matter.
func (f *freeings) statfs(root int) (st unix.Statfs_t, err error) {
	look := func() error { return unix.Fstatfs(root, &st) }
	made := f.made.Load()
	if err := uninterrupted(look); err != nil || st.Type != unix.BTRFS_SUPER_MAGIC || made == f.shown.Load() {
		return st, err
	}
	if _, free := spaceOf(&st); free >= scarceBytes {
		return st, nil
	}
	_ = unix.Syncfs(root) // should it fail, the space shows later
	f.shown.Store(made)
	err = uninterrupted(look)
	return st, err
}
