package disk

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
)

// file is an open file of a directory. Block data bypasses the page cache,
// where the kernel already keeps it once as the volume's own files.
type file struct {
	id identity
	// cached goes through the page cache, with readahead off so that a repair
	// reads no sub-chunk that it skipped.
	cached int
	// readOnly is why the file could not be opened for writing.
	readOnly error

	openDirect sync.Once
	direct     int // -1 until first wanted, and where the filesystem has no direct I/O
	noDirect   atomic.Bool
	// spilled is set while block data is in the page cache awaiting a sync.
	spilled atomic.Bool

	// The file is dirty while synced trails writes.
	writes, synced atomic.Uint64
	// The kernel reports a lost write to one sync only. syncing and syncErr tell
	// the others.
	syncing sync.Mutex
	syncErr error

	// users belongs to the fileCache.
	users int
}

func openFile(root int, name string) (*file, error) {
	f := &file{direct: -1}
	fd, err := openBeneath(root, name, unix.O_RDWR)
	if isErrno(err, unix.EROFS, unix.EACCES, unix.EPERM) {
		f.readOnly = err
		fd, err = openBeneath(root, name, unix.O_RDONLY)
	}
	if err != nil {
		return nil, err
	}
	f.cached = fd
	if f.id, err = identify(fd, ""); err == nil && f.id.kind != unix.S_IFREG {
		err = fmt.Errorf("not a regular file: %w", unix.EINVAL)
	}
	if err != nil {
		closeDescriptor(fd)
		return nil, err
	}
	_ = unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM)
	return f, nil
}

func (f *file) close() {
	closeDescriptor(f.cached)
	if f.direct >= 0 {
		closeDescriptor(f.direct)
	}
}

func (f *file) dirty() bool { return f.synced.Load() != f.writes.Load() }

// canDirect reports whether a range can use f.direct. The range must start and
// end on multiples of unit.
func (f *file) canDirect(off int64, length, unit int) bool {
	if length == 0 || off%int64(unit) != 0 || length%unit != 0 {
		return false
	}
	f.openDirect.Do(func() {
		access := unix.O_RDWR
		if f.readOnly != nil {
			access = unix.O_RDONLY
		}
		// By now the file's name might lead to another file. This path cannot.
		if fd, err := openAt(unix.AT_FDCWD, fmt.Sprintf("/proc/self/fd/%d", f.cached), access|unix.O_DIRECT); err == nil {
			f.direct = fd
		}
	})
	return f.direct >= 0 && !f.noDirect.Load()
}

// refusedDirect notes a filesystem that takes O_DIRECT but not this alignment.
func (f *file) refusedDirect(err error) bool {
	refused := isErrno(err, unix.EINVAL)
	if refused {
		f.noDirect.Store(true)
	}
	return refused
}

// uncache drops clean pages; a length of zero reaches to the end.
func (f *file) uncache(off int64, length int) {
	_ = unix.Fadvise(f.cached, off, int64(length), unix.FADV_DONTNEED)
}

func (f *file) ReadAt(p []byte, off int64) (int, error) { return readFull(f.cached, p, off, 1) }

func (f *file) WriteAt(p []byte, off int64) error {
	defer f.writes.Add(1)
	return writeFull(f.cached, p, off)
}

func (f *file) ReadData(p []byte, off int64) (int, error) {
	if f.canDirect(off, len(p), BlockBytes) {
		if n, err := f.readDirect(p, off); !f.refusedDirect(err) {
			return n, err
		}
	}
	n, err := f.ReadAt(p, off)
	if n > 0 {
		f.uncache(off, n)
	}
	return n, err
}

func (f *file) readDirect(p []byte, off int64) (int, error) {
	if buffer.Aligned(p) {
		return readFull(f.direct, p, off, BlockBytes)
	}
	aligned := buffer.Get(len(p))
	defer buffer.Put(aligned)
	n, err := readFull(f.direct, aligned, off, BlockBytes)
	return copy(p, aligned[:n]), err
}

func (f *file) WriteData(p []byte, off int64) error {
	// A direct write must not share a page with cached checksums, and on some
	// arm64 systems a page is larger than a block.
	if f.canDirect(off, len(p), os.Getpagesize()) {
		if err := f.writeDirect(p, off); !f.refusedDirect(err) {
			return err
		}
	}
	defer f.spilled.Store(true)
	return f.WriteAt(p, off)
}

func (f *file) writeDirect(p []byte, off int64) error {
	defer f.writes.Add(1)
	if buffer.Aligned(p) {
		return writeFull(f.direct, p, off)
	}
	aligned := buffer.Get(len(p))
	defer buffer.Put(aligned)
	copy(aligned, p)
	return writeFull(f.direct, aligned, off)
}

func (f *file) sync() error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	if f.syncErr != nil {
		return f.syncErr
	}
	writes, spilled := f.writes.Load(), f.spilled.Swap(false)
	f.syncErr = uninterrupted(func() error { return unix.Fdatasync(f.cached) })
	// Pages that failed to reach the drive are marked clean all the same. Left in
	// the cache, they would make the file look sound when the disk is opened again.
	if spilled || f.syncErr != nil {
		f.uncache(0, 0)
	}
	if f.syncErr == nil {
		f.synced.Store(writes)
	}
	return f.syncErr
}
