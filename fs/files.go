package fs

import (
	"context"
	"syscall"
	"time"

	"bazil.org/fuse"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/fs/internal/loop"
	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/tree"
)

const (
	// readingBytes bounds the reads in progress. Each counts as at least
	// leastReadBytes, which bounds their number too.
	readingBytes   = 32 << 20
	leastReadBytes = 512 << 10
	// leastLentBytes take longer to copy than their extents take to look up twice.
	leastLentBytes = 128 << 10
	// quickWriteBytes take less time to copy than another reader takes to start.
	quickWriteBytes = 128 << 10
	// mostCopyBytes fits the reply's 32-bit count.
	mostCopyBytes = 1 << 31
	// seekPatience bounds an lseek's wait for dirty pages while others pour in.
	seekPatience = 2 * time.Second
)

// files answers the requests on the contents of files.
type files struct {
	*replier
	tree    *tree.Tree
	cache   *pageCache
	latch   *latch
	volume  Volume
	writes  *writeQueue
	reading *semaphore.Weighted
	streams streams
}

func (f *files) serve(turn loop.Turn, request fuse.Request) (known bool) {
	h := request.Hdr()
	ino := tree.Ino(h.Node)
	switch r := request.(type) {
	case *fuse.ReadRequest:
		// This comes before the yield so that reads are seen in their order.
		if offset, length := f.streams.follow(ino, r.Offset, int64(r.Size)); length > 0 {
			f.volume.Prefetch(ino, offset, length)
		}
		turn.Yield()
		start := time.Now()
		f.read(r)
		f.streams.answered(ino, r.Offset, time.Since(start))
	case *wire.Write:
		f.submit(turn, r)
	case *wire.Syncfs:
		if f.cache.point.IsFlusher(h.Pid) {
			// The daemon's own call only collects dirty pages, and wants no commit.
			f.cache.syncfsArrives.Store(true)
			f.answer(h, nil, nil)
			break
		}
		turn.Yield()
		f.answer(h, nil, f.sync())
	// umount(2) waits for the answer to DESTROY, which only a fuseblk mount gets.
	case *fuse.FsyncRequest, *fuse.DestroyRequest:
		turn.Yield()
		f.answer(h, nil, f.sync())
	case *fuse.ReleaseRequest:
		f.cache.release(ino, r.Handle)
		f.answer(h, nil, nil)
	case *fuse.FAllocateRequest:
		f.answer(h, nil, f.tree.Fallocate(ino, uint32(r.Mode), int64(r.Offset), int64(r.Length)))
	case *wire.CopyFileRange:
		n, err := f.tree.Clone(ino, r.Offset, tree.Ino(r.Target), r.TargetOffset, int64(min(r.Length, mostCopyBytes)))
		f.answer(h, wire.AppendSize(nil, int(n)), err)
	case *wire.Lseek:
		offset, err := f.seek(turn, r)
		f.answer(h, wire.AppendOffset(nil, offset), err)
	default:
		return false
	}
	return true
}

func (f *files) read(r *fuse.ReadRequest) {
	weight := int64(min(max(r.Size, leastReadBytes), readingBytes))
	_ = f.reading.Acquire(context.Background(), weight) // fails only when its context ends
	defer f.reading.Release(weight)
	answer := func(data []byte) { f.answer(&r.Header, data, nil) }
	if r.Size >= leastLentBytes && f.tree.Lend(tree.Ino(r.Node), r.Offset, int64(r.Size), answer) {
		return
	}
	data := buffer.Get(r.Size)
	n, err := f.tree.Read(tree.Ino(r.Node), data, r.Offset)
	if err != nil {
		// The buffer is dropped, since a disk that timed out may still write to it.
		f.fail(&r.Header, dataError(err))
		return
	}
	answer(data[:n])
	buffer.Put(data)
}

func (f *files) submit(turn loop.Turn, w *wire.Write) {
	// The kernel follows any other synchronous write with an FSYNC, but not an
	// asynchronous direct one.
	const direct, synchronous = unix.O_DIRECT, unix.O_DSYNC
	if w.Flags&fuse.WriteCache == 0 && w.FileFlags&(direct|synchronous) == direct|synchronous {
		turn.Yield()
		defer w.Release()
		defer f.latch.enter(turn).Done()
		n, err := f.tree.Write(tree.Ino(w.Node), w.Data, f.offsetOf(w), f.writeFlags(w))
		if err == nil {
			err = f.volume.Sync()
		}
		if err != nil {
			err = dataError(err)
		}
		f.answer(&w.Header, wire.AppendSize(nil, n), err)
		return
	}
	for next := f.writes.lead(w); next != nil; {
		if len(next.Data) > quickWriteBytes {
			turn.Yield()
		}
		next = f.writes.next(f.step(turn, next))
	}
}

// step takes one step of a write, and answers it if that was the last.
func (f *files) step(turn loop.Turn, w *queuedWrite) (answered bool) {
	defer f.latch.enter(turn).Done()
	if w.writing == nil {
		w.writing = new(f.tree.StartWrite(tree.Ino(w.Node), w.Data, f.offsetOf(w.Write), f.writeFlags(w.Write)))
	}
	var err error
	if !w.writing.Done() {
		err = w.writing.Step()
	}
	switch {
	case err == nil && !w.writing.Done():
		return false
	case err == nil:
	case w.Flags&fuse.WriteCache != 0:
		err = dataError(err)
		f.cache.failed(tree.Ino(w.Node), errnoOf(err))
	case w.writing.Written() > 0:
		// The program learns of the error when it goes on from the short write.
		err = nil
	default:
		err = dataError(err)
	}
	w.Release()
	f.answer(&w.Header, wire.AppendSize(nil, w.writing.Written()), err)
	return true
}

func (f *files) writeFlags(w *wire.Write) (flags tree.WriteFlags) {
	if f.cache.writeback {
		// The kernel sends the time of the write(2), perhaps before the data.
		flags |= tree.KeepTimes
	}
	if w.Flags&fuse.WriteCache != 0 {
		flags |= tree.FromCache
	}
	if w.Flags&wire.WriteKillSuidgid != 0 {
		flags |= tree.DropPrivileges
	}
	return flags
}

func (f *files) sync() error {
	if err := f.volume.Sync(); err != nil {
		return dataError(err)
	}
	return nil
}

func (f *files) seek(turn loop.Turn, r *wire.Lseek) (int64, error) {
	if r.Whence != unix.SEEK_HOLE && r.Whence != unix.SEEK_DATA {
		return 0, syscall.EINVAL
	}
	ino := tree.Ino(r.Node)
	if f.cache.writersOf(ino).dirtying > 0 {
		// The kernel asks without sending its dirty pages first, and cp would
		// take them for holes.
		turn.Yield()
		if err := f.cache.flush(seekPatience); err != nil {
			// Tools take this to mean that they must read the whole file.
			return 0, syscall.EINVAL
		}
	}
	return f.tree.Seek(ino, r.Offset, r.Whence == unix.SEEK_HOLE)
}
