package importer

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

const (
	chunkBytes     = 1 << 20
	statBlockBytes = 512
)

var (
	errFull    = errors.New("the volume is full; delete some files, or add a disk with `msrfs add`")
	errChanged = errors.New("it changed during the import")
	errInUse   = errors.New("a program has it open for writing")
)

// writing words an error from a change to the volume.
func writing(err error) error {
	if errors.Is(err, unix.ENOSPC) {
		return errFull
	}
	return bare(err)
}

// seek returns the start of the next data or the next hole, and size if there is none.
func seek(f *os.File, from int64, whence int, size int64) (int64, error) {
	at, err := unix.Seek(int(f.Fd()), from, whence)
	switch {
	case errors.Is(err, unix.ENXIO):
		return size, nil
	case !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EOPNOTSUPP):
		return min(at, size), err
	case whence == unix.SEEK_DATA:
		return from, nil // the filesystem tells of no holes
	}
	return size, nil
}

// eachRange calls fn with the ranges of a file that are not holes.
func eachRange(f *os.File, size int64, fn func(start, end int64) error) error {
	for end := int64(0); end < size; {
		start, err := seek(f, end, unix.SEEK_DATA, size)
		if err != nil || start == size {
			return failed("read it", err)
		}
		if end, err = seek(f, start, unix.SEEK_HOLE, size); err != nil {
			return failed("read it", err)
		}
		if end <= start {
			return errChanged
		}
		if err := fn(start, end); err != nil {
			return err
		}
	}
	return nil
}

// dataBytes is a file's size less its holes. One that has few blocks may be compressed instead.
func dataBytes(path string, st *unix.Stat_t) (bytes int64) {
	if typeOf(st) != unix.S_IFREG {
		return 0
	}
	if st.Blocks*statBlockBytes >= st.Size {
		return st.Size
	}
	f, err := openToRead(path, 0)
	if err != nil {
		return st.Size // copying it will report that
	}
	defer f.Close() //nolint:errcheck // only read
	if eachRange(f, st.Size, func(start, end int64) error { bytes += end - start; return nil }) != nil {
		return st.Size
	}
	return bytes
}

// copyContent makes a file of the same kind and content.
func (r *run) copyContent(from, to string, st *unix.Stat_t) error {
	switch typeOf(st) {
	case unix.S_IFREG:
		return r.copyData(from, to, st.Size)
	case unix.S_IFLNK:
		target, err := os.Readlink(from)
		if err != nil {
			return failed("read it", bare(err))
		}
		return failed("copy it", writing(unix.Symlink(target, to)))
	default:
		return failed("copy it", writing(unix.Mknod(to, typeOf(st)|0o600, int(st.Rdev))))
	}
}

// copyData writes past the page cache, so that a full volume shows at once on any kind of mount.
func (r *run) copyData(from, to string, size int64) error {
	in, err := openToRead(from, 0)
	if err != nil {
		return failed("read it", err)
	}
	defer in.Close() //nolint:errcheck // only read
	out, err := openFile(to, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_DIRECT)
	if err != nil {
		return failed("copy it", writing(err))
	}
	var written int64
	err = eachRange(in, size, func(start, end int64) error {
		for written = start; written < end; {
			p := r.buffers[0][:min(chunkBytes, end-written)]
			if err := r.readSource(in, p, written); err != nil {
				return err
			}
			if _, err := out.WriteAt(p, written); err != nil {
				return failed("copy it", writing(err))
			}
			written += int64(len(p))
			r.advance(int64(len(p)) / 2)
		}
		return nil
	})
	if err == nil && written < size {
		err = failed("copy it", writing(out.Truncate(size)))
	}
	return cmp.Or(err, failed("copy it", writing(out.Close())))
}

func (r *run) readSource(f *os.File, p []byte, offset int64) error {
	_, err := f.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return errChanged
	}
	return cmp.Or(r.ctx.Err(), failed("read it", bare(err)))
}

// sameContent compares a source with its copy, which looks alike.
func (r *run) sameContent(original, copied string, st *unix.Stat_t) (bool, error) {
	switch typeOf(st) {
	case unix.S_IFREG:
		return r.sameData(original, copied, st.Size)
	case unix.S_IFLNK:
		a, errA := os.Readlink(original)
		b, errB := os.Readlink(copied)
		return a == b, failed("read it", bare(cmp.Or(errA, errB)))
	default:
		return true, nil
	}
}

// sameData reads the copy past the page cache. It passes over what is a hole in both.
func (r *run) sameData(original, copied string, size int64) (bool, error) {
	a, err := openToRead(original, 0)
	if err != nil {
		return false, failed("read it", err)
	}
	defer a.Close() //nolint:errcheck // only read
	b, err := openToRead(copied, unix.O_DIRECT)
	if err != nil {
		return false, failed("read its copy back", err)
	}
	defer b.Close() //nolint:errcheck // only read
	for at := int64(0); at < size; {
		inA, errA := seek(a, at, unix.SEEK_DATA, size)
		inB, errB := at, error(nil)
		if inA > at {
			inB, errB = seek(b, at, unix.SEEK_DATA, size)
		}
		if err := cmp.Or(errA, errB); err != nil {
			return false, failed("find its holes", err)
		}
		at = min(inA, inB)
		length := min(chunkBytes, size-at)
		p, q := r.buffers[0][:length], r.buffers[1][:length]
		if err := r.readSource(a, p, at); err != nil {
			return false, err
		}
		if _, err := b.ReadAt(q, at); err != nil {
			return false, failed("read its copy back", bare(err))
		}
		if !bytes.Equal(p, q) {
			return false, nil
		}
		at += length
		r.advance(length / 2)
	}
	return true, nil
}

// holdUnchanged fails if a source is not as it was, or is open for writing. Until release, programs
// that open it for writing are kept waiting. Both take a lease, which not every filesystem grants.
func holdUnchanged(path string, was *unix.Stat_t) (release func(), err error) {
	release = func() {}
	if typeOf(was) == unix.S_IFREG {
		f, err := openToRead(path, 0)
		if err != nil {
			return release, failed("read it", err)
		}
		release = func() { _ = f.Close() }
		if _, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK); errors.Is(err, unix.EAGAIN) && leasesAreLocal(f) {
			return release, errInUse
		}
	}
	var now unix.Stat_t
	if err := unix.Lstat(path, &now); err != nil {
		return release, err
	}
	if identityOf(&now) != identityOf(was) || now.Ctim != was.Ctim || !looksAlike(&now, was) {
		return release, errChanged
	}
	return release, nil
}

// leasesAreLocal is false on NFS and SMB, which refuse a lease that their server has not granted.
func leasesAreLocal(f *os.File) bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(int(f.Fd()), &fs) != nil ||
		fs.Type != unix.NFS_SUPER_MAGIC && fs.Type != unix.CIFS_SUPER_MAGIC && fs.Type != unix.SMB2_SUPER_MAGIC
}
