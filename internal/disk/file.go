package disk

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
)

// requestBytes is the most of a direct transfer that is asked for at a time. The kernel would
// cut a longer one into requests that can reach the drive out of order. The drive's cache keeps
// it busy between them.
const requestBytes = 1 << 20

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

// canDirect reports whether a range can use f.direct. It must be of whole blocks.
func (f *file) canDirect(off int64, length int) bool {
	if length == 0 || off%BlockBytes != 0 || length%BlockBytes != 0 {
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

// expectSums has all of a shard's checksums fetched at once, before a read that is long enough
// to be followed by others. A page of them at a time would cost a drive two seeks each.
func (f *file) expectSums(t Table, readBytes int) {
	const longReadBytes, mostBytes = 64 << 10, 2 << 20
	if readBytes >= longReadBytes && t.DataStart > t.SumStart {
		_ = unix.Fadvise(f.cached, t.SumStart, min(t.DataStart-t.SumStart, mostBytes), unix.FADV_WILLNEED) // only advice
	}
}

func (f *file) ReadAt(p []byte, off int64) (int, error) { return readFull(f.cached, p, off, 1) }

func (f *file) WriteAt(p []byte, off int64) error {
	defer f.writes.Add(1)
	return writeFull(f.cached, p, off)
}

func (f *file) ReadData(p []byte, off int64) (int, error) {
	if f.canDirect(off, len(p)) {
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
		return f.readInOrder(p, off)
	}
	aligned := buffer.Get(len(p))
	defer buffer.Put(aligned)
	n, err := f.readInOrder(aligned, off)
	return copy(p, aligned[:n]), err
}

func (f *file) readInOrder(p []byte, off int64) (done int, err error) {
	for piece := range slices.Chunk(p, requestBytes) {
		n, err := readFull(f.direct, piece, off+int64(done), BlockBytes)
		if done += n; err != nil || n < len(piece) {
			return done, err
		}
	}
	return done, nil
}

func (f *file) WriteData(p []byte, off int64) error { return f.writePages(p, off, os.Getpagesize()) }

// writePages writes whole pages directly, and the ends through the page cache. A direct
// write must not share a page with cached bytes, and on some arm64 systems a page is
// larger than a block.
func (f *file) writePages(p []byte, off int64, pageBytes int) error {
	page := int64(pageBytes)
	start := min(int((page-off%page)%page), len(p))
	end := len(p) - (len(p)-start)%pageBytes
	if !f.canDirect(off+int64(start), end-start) {
		return f.spill(p, off)
	}
	if err := f.spill(p[:start], off); err != nil {
		return err
	}
	if err := f.writeDirect(p[start:end], off+int64(start)); f.refusedDirect(err) {
		end = start
	} else if err != nil {
		return err
	}
	return f.spill(p[end:], off+int64(end))
}

// spill writes block data through the page cache.
func (f *file) spill(p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	defer f.spilled.Store(true)
	return f.WriteAt(p, off)
}

func (f *file) writeDirect(p []byte, off int64) error {
	defer f.writes.Add(1)
	if buffer.Aligned(p) {
		return f.writeInOrder(p, off)
	}
	aligned := buffer.Get(len(p))
	defer buffer.Put(aligned)
	copy(aligned, p)
	return f.writeInOrder(aligned, off)
}

func (f *file) writeInOrder(p []byte, off int64) error {
	for piece := range slices.Chunk(p, requestBytes) {
		if err := writeFull(f.direct, piece, off); err != nil {
			return err
		}
		off += int64(len(piece))
	}
	return nil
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
