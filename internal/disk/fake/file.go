package fake

import (
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
)

// file is a disk.BlockFile, for the length of one call.
type file struct {
	drive *drive
	node  *node
	lie   Lie
}

func (f file) ReadAt(p []byte, off int64) (int, error) {
	switch {
	case off < 0:
		return 0, syscall.EINVAL
	case off >= int64(len(f.node.data)):
		return 0, nil
	case slices.ContainsFunc(f.node.badSectors, overlapping(off, len(p))):
		return 0, syscall.EIO
	}
	n := copy(p, f.node.data[off:])
	f.drive.counters.ReadBytes += int64(n)
	return n, nil
}

func (f file) WriteAt(p []byte, off int64) error {
	if off < 0 {
		return syscall.EINVAL
	}
	off, lands := f.landing(off)
	if len(p) == 0 || !lands {
		return nil
	}
	return f.drive.grow(f.node, off+int64(len(p)), func() {
		f.node.change(edit{off: off, data: slices.Clone(p)})
		f.drive.counters.WrittenBytes += int64(len(p))
	})
}

func (f file) ReadData(p []byte, off int64) (int, error) {
	n, err := f.ReadAt(p, off)
	f.drive.counters.BlockReadBytes += int64(n)
	return n, err
}

func (f file) WriteData(p []byte, off int64) error {
	err := f.WriteAt(p, off)
	if err == nil {
		f.drive.counters.BlockWrittenBytes += int64(len(p))
	}
	return err
}

func (b *backend) use(kind callKind, verb, name string, fn func(file) error) error {
	return b.call(kind, verb, name, func(d *drive) error {
		n, err := d.file(name)
		if err != nil {
			return err
		}
		return fn(file{d, n, d.lieAbout(name)})
	})
}

func (b *backend) ReadAt(name string, p []byte, off int64) (n int, err error) {
	err = b.use(reads, "read", name, func(f file) (err error) {
		n, err = f.ReadAt(p, off)
		return err
	})
	return n, err
}

func (b *backend) WriteAt(name string, p []byte, off int64) error {
	return b.use(writes, "write", name, func(f file) error { return f.WriteAt(p, off) })
}

func (b *backend) Truncate(name string, size int64) error {
	return b.use(writes, "truncate", name, func(f file) error {
		return f.drive.grow(f.node, size, func() { f.node.change(edit{truncate: true, off: size}) })
	})
}

func (b *backend) Reserve(name string, size int64) error {
	return b.use(writes, "reserve space for", name, func(f file) error {
		return f.drive.grow(f.node, size, func() { f.node.reserved = max(f.node.reserved, size) })
	})
}

func (b *backend) ReadBlocks(name string, t disk.Table, runs []disk.Run, p []byte) error {
	return b.use(reads, "read", name, func(f file) error { return t.Read(f, runs, p) })
}

func (b *backend) WriteBlocks(name string, t disk.Table, first int, p []byte) error {
	return b.use(writes, "write", name, func(f file) error { return t.Write(f, first, p) })
}

func (b *backend) VerifyBlocks(name string, t disk.Table, run disk.Run) error {
	return b.use(reads, "verify", name, func(f file) error { return t.Verify(f, run) })
}

func (b *backend) Project(name string, t disk.Table, chunk disk.Run, rows [][]byte, out []byte) error {
	return b.use(reads, "read", name, func(f file) error {
		err := t.Project(f, chunk, rows, out)
		if err == nil {
			f.drive.counters.ProjectedBytes += int64(len(out))
		}
		return err
	})
}
