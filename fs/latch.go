package fs

import (
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/loop"
	"github.com/msrfs/msrfs/fs/internal/mount"
)

const (
	// A delay ends after delayRest without a change, when the volume has committed
	// by itself. It ends at delayLongest in any case, since a remount waits for it too.
	delayRest    = 500 * time.Millisecond
	delayLongest = 10 * time.Second
	delayTick    = 100 * time.Millisecond
	// delayPatience bounds a change's wait for a delay to begin. That takes long only
	// behind a remount, which may itself be waiting for writes.
	delayPatience = 500 * time.Millisecond
)

// latch keeps umount(2) from returning while a change is not durable.
//
// The kernel tells a plain FUSE mount nothing at its end: it cuts the connection and
// returns. But it first needs a lock that the daemon can hold, by asking its own mount
// for a STATFS and not answering: see mount.Point.Delay. So no change is made until
// such a delay has begun. The delay ends when changes pause or the mount is gone, and
// its last act before the answer is a commit. Later changes begin the next one.
type latch struct {
	*replier
	point  *mount.Point
	volume Volume
	// running counts the delays that have not ended.
	running sync.WaitGroup

	mu sync.Mutex
	// current takes new changes. It is nil between delays.
	current *delay
	// asking holds the delays whose request has not arrived, by their threads.
	asking map[uint32]*delay
	// off is set where delays are needless or impossible.
	off bool
	// changed is set by the first change.
	changed bool
}

type delay struct {
	// changes counts those in progress, and entered says that one has begun lately.
	changes sync.WaitGroup
	entered atomic.Bool
	request chan *fuse.StatfsRequest
	// begun is closed when changes need wait no longer.
	begun chan struct{}
}

func newLatch(out *replier, point *mount.Point, v Volume) *latch {
	return &latch{replier: out, point: point, volume: v, asking: map[uint32]*delay{}, off: point.Block}
}

// entry is one change under way.
type entry struct{ delay *delay }

// Done says that the change has been made, or has failed.
func (e entry) Done() {
	if e.delay != nil {
		e.delay.changes.Done()
	}
}

// enter comes before each change.
func (l *latch) enter(turn loop.Turn) entry {
	l.mu.Lock()
	if l.changed = true; l.off {
		l.mu.Unlock()
		return entry{}
	}
	d := l.current
	if d == nil {
		d = &delay{request: make(chan *fuse.StatfsRequest, 1), begun: make(chan struct{})}
		l.current = d
		l.running.Go(func() { l.run(d) })
	}
	d.changes.Add(1)
	l.mu.Unlock()
	d.entered.Store(true)
	select {
	case <-d.begun:
	default:
		turn.Yield()
		<-d.begun
	}
	return entry{d}
}

// run is the life of a delay.
func (l *latch) run(d *delay) {
	watch := l.point.Watch()
	defer watch.Close()
	begin := sync.OnceFunc(func() { close(d.begun) })
	defer begin()
	defer time.AfterFunc(delayPatience, begin).Stop()
	returned := make(chan error, 1)
	go func() {
		returned <- l.point.Delay(func(thread uint32) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.asking[thread] = d
		})
	}()
	var request *fuse.StatfsRequest
	select {
	case request = <-d.request:
		begin()
	case err := <-returned:
		l.giveUp(err)
		return
	}

	for start, last := time.Now(), time.Now(); time.Since(last) < delayRest && time.Since(start) < delayLongest; {
		if len(returned) > 0 || watch.Gone(delayTick) {
			break
		}
		if d.entered.Swap(false) {
			last = time.Now()
		}
	}
	l.mu.Lock()
	l.current = nil
	l.mu.Unlock()
	d.changes.Wait()
	// A failure shows in the status, and to the helper. umount(2) has no way to report one.
	_ = l.volume.Sync()
	l.fail(&request.Header, syscall.ECANCELED)
}

// giveUp follows a call that never reached the daemon.
func (l *latch) giveUp(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.off, l.current = true, nil
	clear(l.asking)
	l.log.Info("only msrfs unmount, and umount with its helper, will wait for the last commit", "cause", cause)
}

// intercept takes the STATFS requests that have to do with unmounting.
func (l *latch) intercept(turn loop.Turn, r *fuse.StatfsRequest) (taken bool) {
	l.mu.Lock()
	d, changed := l.asking[r.Pid], l.changed
	delete(l.asking, r.Pid)
	l.mu.Unlock()
	switch {
	case d != nil:
		d.request <- r
	case mount.IsUmount(r.Uid, r.Pid):
		// Given an absolute path, umount(8) asks statfs for the type. That is just "fuse",
		// so it would skip the helper, which waits for the daemon and reports how it ended.
		// Refused, it reads the mount table. The commit is for machines with no helper.
		if changed {
			turn.Yield()
			_ = l.volume.Sync()
		}
		l.fail(&r.Header, syscall.ECANCELED)
	default:
		return false
	}
	return true
}

// close waits for the delays, once the connection has ended.
func (l *latch) close() { l.running.Wait() }
