package fs

import (
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sync/semaphore"

	"github.com/msrfs/msrfs/fs/internal/loop"
	"github.com/msrfs/msrfs/fs/internal/mount"
	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/tree"
)

// router passes each request to its handler. A node id is an inode number.
type router struct {
	*replier
	names  names
	attrs  attrs
	xattrs xattrs
	files  files
	latch  *latch
}

func newRouter(v Volume, point *mount.Point, out *replier, granted wire.Features) *router {
	writes := newWriteQueue()
	cache := &pageCache{
		replier: out, point: point, volume: v, writes: writes,
		writeback: granted&wire.WritebackCache != 0, writers: map[tree.Ino]*writers{},
	}
	t, latch := v.Tree(), newLatch(out, point, v)
	return &router{
		replier: out,
		latch:   latch,
		names:   names{replier: out, tree: t, cache: cache, skipOpendir: granted&wire.NoOpendir != 0},
		attrs:   attrs{replier: out, tree: t, cache: cache, volume: v},
		xattrs:  xattrs{replier: out, tree: t, extended: granted&wire.SetxattrExt != 0},
		files:   files{replier: out, tree: t, cache: cache, latch: latch, volume: v, writes: writes, reading: semaphore.NewWeighted(readingBytes)},
	}
}

func (x *router) route(turn loop.Turn, request fuse.Request) {
	switch r := request.(type) {
	case *fuse.StatfsRequest:
		if x.latch.intercept(turn, r) {
			return
		}
	// Writes enter the latch step by step.
	case *fuse.SetattrRequest, *fuse.CreateRequest, *fuse.MkdirRequest, *fuse.MknodRequest, *fuse.SymlinkRequest,
		*fuse.LinkRequest, *fuse.RemoveRequest, *fuse.RenameRequest, *fuse.FAllocateRequest, *fuse.SetxattrRequest,
		*fuse.RemovexattrRequest, *wire.Rename2, *wire.Tmpfile, *wire.CopyFileRange:
		defer x.latch.enter(turn).Done()
	}
	if x.attrs.serve(request) || x.names.serve(request) || x.files.serve(turn, request) || x.xattrs.serve(request) {
		return
	}
	if _, malformed := request.(*wire.Malformed); malformed {
		x.fail(request.Hdr(), syscall.EINVAL)
		return
	}
	// After ENOSYS the kernel never asks again, and does without. That is wanted
	// for FLUSH, since close collects write errors by itself, and for INTERRUPT,
	// which every Go program causes with its preemption signals.
	x.fail(request.Hdr(), syscall.ENOSYS)
}
