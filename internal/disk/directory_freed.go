package disk

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// btrfs shows the space of a deleted file as free only after its next commit, which may
// be half a minute away. Until then a volume would stay full whatever was deleted, and
// compaction would not get back the room that it had used. So where space is scarce, a
// probe that follows a deletion asks for that commit. syncfs(2) would do as well, but
// also waits for what other programs have written.

const (
	scarceBytes = 1 << 30

	btrfsStartSync, btrfsWaitSync = 0x80089418, 0x40089416
)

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
	// Should these fail, the space shows later.
	var transaction uint64
	for _, request := range [...]uintptr{btrfsStartSync, btrfsWaitSync} {
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(root), request, uintptr(unsafe.Pointer(&transaction))) //nolint:gosec // x/sys has no wrapper for 64 bits
	}
	f.shown.Store(made)
	err = uninterrupted(look)
	return st, err
}
