package disk

import (
	"io"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
)

// use runs fn on an open file.
func (d *directory) use(verb, name string, fn func(*file) error) error {
	return d.call(verb, name, func() error { return d.withFile(name, fn) })
}

func (d *directory) withFile(name string, fn func(*file) error) error {
	f, err := d.files.acquire(name)
	if err != nil {
		return err
	}
	defer d.files.release(f)
	return fn(f)
}

// inspect is use for a call that must see the file that has the name now.
func (d *directory) inspect(verb, name string, fn func(*file) error) error {
	return d.call(verb, name, func() error {
		d.files.refresh(name)
		return d.withFile(name, fn)
	})
}

// change is inspect for a call that needs to write.
func (d *directory) change(verb, name string, fn func(*file) error) error {
	return d.inspect(verb, name, func(f *file) error {
		if f.readOnly != nil {
			return f.readOnly
		}
		return fn(f)
	})
}

// ReadAt reads the medium itself when p and off are aligned.
func (d *directory) ReadAt(name string, p []byte, off int64) (n int, err error) {
	err = d.inspect("read", name, func(f *file) (err error) {
		if buffer.Aligned(p) && off%BlockBytes == 0 {
			n, err = f.ReadData(p, off)
		} else {
			n, err = f.ReadAt(p, off)
		}
		return err
	})
	return n, err
}

func (d *directory) WriteAt(name string, p []byte, off int64) error {
	return d.change("write", name, func(f *file) error { return f.WriteAt(p, off) })
}

func (d *directory) Truncate(name string, size int64) error {
	defer d.files.freed.made.Add(1)
	return d.change("truncate", name, func(f *file) error {
		if end, err := unix.Seek(f.cached, 0, io.SeekEnd); err != nil || end != size {
			defer f.writes.Add(1)
		}
		return uninterrupted(func() error { return unix.Ftruncate(f.cached, size) })
	})
}

func (d *directory) Reserve(name string, size int64) error {
	return d.change("reserve space for", name, func(f *file) error {
		if size == 0 {
			return nil
		}
		if d.place.copiesOnWrite {
			return d.reserveInPieces(f, name, size)
		}
		return allocate(f, 0, size)
	})
}

func allocate(f *file, start, end int64) error {
	err := uninterrupted(func() error { return unix.Fallocate(f.cached, unix.FALLOC_FL_KEEP_SIZE, start, end-start) })
	return except(err, unix.EOPNOTSUPP, unix.ENOSYS)
}

func (d *directory) Sync(name string) error {
	return d.inspect("sync", name, func(f *file) error {
		if err := f.sync(); err != nil {
			return err
		}
		// One look by the full path finds an unlinked file and a moved directory alike.
		id, err := identify(unix.AT_FDCWD, d.path+"/"+name)
		if err != nil {
			return err
		}
		if id != f.id {
			return unix.ENOENT
		}
		return d.files.lostWrites()
	})
}

func (d *directory) ReadBlocks(name string, t Table, runs []Run, p []byte) error {
	return d.use("read", name, func(f *file) error {
		f.expectSums(t, len(p))
		return t.Read(f, runs, p)
	})
}

func (d *directory) WriteBlocks(name string, t Table, first int, p []byte) error {
	return d.change("write", name, func(f *file) error { return t.Write(f, first, p) })
}

func (d *directory) VerifyBlocks(name string, t Table, run Run) error {
	return d.inspect("verify", name, func(f *file) error {
		f.uncache(0, 0)
		return t.Verify(f, run)
	})
}

func (d *directory) Project(name string, t Table, chunk Run, rows [][]byte, out []byte) error {
	return d.use("read", name, func(f *file) error {
		f.expectSums(t, chunk.Count*BlockBytes)
		return t.Project(f, chunk, rows, out)
	})
}
