package fs

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/mount"
	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/tree"
)

const (
	// flushEvery, with the volume's commit interval, stays under the five
	// seconds within which a change is durable. The kernel would wait thirty.
	flushEvery = time.Second
	// drainPatience is reached only if programs go on storing through mappings.
	drainPatience = 30 * time.Second
)

// A handle says no more than what an open file can do.
const (
	readingHandle fuse.HandleID = iota
	// writingHandle sends each write at once, and cannot be mapped.
	writingHandle
	// dirtyingHandle can leave dirty pages.
	dirtyingHandle
)

// pageCache looks after the data that programs have written, or stored through
// mmap, and that the kernel has not yet sent. The kernel sends a file's dirty
// pages when it is closed and unmapped, so only files open for writing have any.
type pageCache struct {
	*replier
	point     *mount.Point
	volume    Volume
	writes    *writeQueue
	writeback bool
	// flushing lets one thread at a time wait on the mount.
	flushing sync.Mutex
	draining atomic.Bool
	// syncfsArrives is set once the kernel has passed on a flush's syncfs.
	syncfsArrives atomic.Bool

	mu      sync.Mutex
	writers map[tree.Ino]*writers
}

// misreader is a volume that knows the files whose cached pages may hold wrong bytes.
type misreader interface{ WasMisread(tree.Ino) bool }

// writers is the state of one file that is open for writing.
type writers struct {
	// count includes dirtying.
	count, dirtying int
	// late is the error of a writeback that no write(2) has returned yet, and
	// freeBytes the volume's free space at that time.
	late      syscall.Errno
	freeBytes int64
}

// open notes an open file and appends the answer to its request.
func (c *pageCache) open(reply []byte, ino tree.Ino, flags fuse.OpenFlags) []byte {
	keep := wire.KeepCache
	if v, ok := c.volume.(misreader); ok && v.WasMisread(ino) {
		keep = 0
	}
	if flags.IsReadOnly() {
		return wire.AppendOpen(reply, uint64(readingHandle), keep)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.writers[ino]
	if w == nil {
		w = new(writers)
		c.writers[ino] = w
	}
	w.count++
	if flags.IsWriteOnly() && !c.writeback {
		return wire.AppendOpen(reply, uint64(writingHandle), keep)
	}
	w.dirtying++
	return wire.AppendOpen(reply, uint64(dirtyingHandle), keep)
}

func (c *pageCache) release(ino tree.Ino, handle fuse.HandleID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.writers[ino]
	if w == nil || handle == readingHandle {
		return
	}
	if handle == dirtyingHandle {
		w.dirtying--
	}
	if w.count--; w.count == 0 {
		delete(c.writers, ino)
	}
}

func (c *pageCache) writersOf(ino tree.Ino) writers {
	c.mu.Lock()
	defer c.mu.Unlock()
	if w := c.writers[ino]; w != nil {
		return *w
	}
	return writers{}
}

// failed notes that dirty pages could not be written. The kernel reports that
// in close and fsync only, so a program that does neither would write to a full
// volume for ever. But a write(2) first refreshes the file's attributes if they
// are stale, and fails if that does: see lateError.
func (c *pageCache) failed(ino tree.Ino, errno syscall.Errno) {
	if !c.writeback {
		return
	}
	free := c.volume.Space().FreeBytes
	c.mu.Lock()
	if w := c.writers[ino]; w != nil {
		w.late, w.freeBytes = errno, free
	}
	c.mu.Unlock()
	c.markStale(ino)
}

func (c *pageCache) markStale(ino tree.Ino) { c.told(ino, c.conn.InvalidateAttr(fuse.NodeID(ino))) }

// lateError comes before each GETATTR, and returns the error that it must
// carry if it is on behalf of a write(2). Any other one leaves the error in
// place, and the attributes stale.
func (c *pageCache) lateError(ino tree.Ino, writing bool) error {
	if !c.writeback {
		return nil
	}
	var pending writers
	c.mu.Lock()
	if w := c.writers[ino]; w != nil {
		pending = *w
		if c.draining.Load() {
			pending.late = syscall.ENOTCONN
		} else if writing {
			w.late = 0
		}
	}
	c.mu.Unlock()
	switch {
	case pending.late == 0:
		return nil
	case !writing:
		c.markStale(ino)
		return nil
	case pending.late == syscall.ENOSPC && c.volume.Space().FreeBytes >= pending.freeBytes+wire.MaxTransferBytes:
		return nil // room has been made since
	}
	return pending.late
}

// maybeDirty lists the files that may have dirty pages.
func (c *pageCache) maybeDirty() (inos []tree.Ino) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ino, w := range c.writers {
		if w.dirtying > 0 {
			inos = append(inos, ino)
		}
	}
	return inos
}

// flush returns once the pages that were dirty have been written to the volume.
// Should more keep coming, it gives up waiting for the end of them after patience.
func (c *pageCache) flush(patience time.Duration) error {
	c.flushing.Lock()
	defer c.flushing.Unlock()
	start, seen := time.Now(), ^uint64(0)
	return c.point.Flush(func() bool {
		before := seen
		seen = c.writes.awaitAnswers()
		return seen == before || time.Since(start) > patience
	})
}

func (c *pageCache) flushRegularly(done <-chan struct{}) {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	var last error
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		if len(c.maybeDirty()) == 0 {
			continue
		}
		// The pages need only be on their way, so nothing waits for them here.
		c.flushing.Lock()
		err := c.point.Flush(func() bool { return true })
		c.flushing.Unlock()
		if err != nil && last == nil {
			c.log.Warn("writes to files that stay open may take 30 seconds to become durable without fsync", "cause", err)
		}
		last = err
	}
}

// drain makes further writes to the page cache fail, and brings in those that have succeeded.
func (c *pageCache) drain() error {
	c.draining.Store(true)
	inos := c.maybeDirty()
	if len(inos) == 0 {
		return nil
	}
	for _, ino := range inos {
		c.markStale(ino)
	}
	// The second flush is for a write(2) that was already past its check.
	if err := errors.Join(c.flush(drainPatience), c.flush(drainPatience)); err != nil {
		return fmt.Errorf("the last writes to %d open files may be lost: %w", len(inos), err)
	}
	return nil
}
