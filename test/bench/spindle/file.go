package spindle

import (
	"context"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A file shows one drive through FUSE.
type file struct {
	fs.Inode
	size    int64
	platter *platter
	// drive is nil between measurements, when requests cost nothing.
	drive atomic.Pointer[drive]
}

func (f *file) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Size = 0o600, uint64(f.size)
	return 0
}

func (f *file) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, 0, 0
}

// Statfs gives the block size, which a loop device needs before it passes discards on.
func (f *file) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	out.Bsize = 4096
	return 0
}

func (f *file) Read(_ context.Context, _ fs.FileHandle, p []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	p = p[:max(0, min(int64(len(p)), f.size-offset))]
	if d := f.drive.Load(); d != nil {
		d.read(offset, offset+int64(len(p)))
	}
	f.platter.read(p, offset)
	return fuse.ReadResultData(p), 0
}

func (f *file) Write(_ context.Context, _ fs.FileHandle, p []byte, offset int64) (uint32, syscall.Errno) {
	end := offset + int64(len(p))
	if end > f.size {
		return 0, syscall.ENOSPC
	}
	if err := f.platter.write(p, offset); err != nil {
		return 0, syscall.ENOMEM
	}
	if d := f.drive.Load(); d != nil {
		d.write(offset, end)
	}
	return uint32(len(p)), 0
}

func (f *file) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	if d := f.drive.Load(); d != nil {
		d.flush()
	}
	return 0
}

// Allocate is how a loop device discards and zeroes. A spinning drive has no quick way to zero
// a range, so that costs a write.
func (f *file) Allocate(_ context.Context, _ fs.FileHandle, offset, size uint64, mode uint32) syscall.Errno {
	if mode&(unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_ZERO_RANGE) == 0 {
		return syscall.EOPNOTSUPP
	}
	f.platter.discard(int64(offset), int64(offset+size))
	if d := f.drive.Load(); d != nil {
		d.write(int64(offset), int64(offset+size))
	}
	return 0
}
