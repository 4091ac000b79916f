package disk

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxCalls bounds the calls under way on one disk, and so the goroutines and
	// threads that it can take with it when it hangs.
	maxCalls = 64
	// The watchdog counts its own ticks rather than the time gone by, so that a
	// pause of the whole process is not blamed on the disks.
	ticksPerDeadline = 16
	// overtakenTicks is how long younger calls can vouch for the oldest.
	overtakenTicks = 3 * ticksPerDeadline
)

type call struct {
	started time.Time
	// isRead is set for reads of blocks only, and isWrite for syncs too.
	isRead, isWrite bool
	done            chan struct{}
	err             error
}

// watchdog tells a hung disk from a busy one, with one timer for all its calls.
//
// A disk makes progress when it answers its oldest call. It also does when it
// answers a younger one that had to wait, since drives reorder their queues. A
// quick answer proves nothing: it may have come from the page cache.
type watchdog struct {
	tick   time.Duration
	onHang func()
	slots  chan struct{}
	// hung is closed, after onHang, when the deadline passes with no progress.
	hung chan struct{}
	// keepWaiting, if set, can put that off. It runs under mu, and so may look at
	// silence, of any disk, and at nothing else here.
	keepWaiting atomic.Pointer[func(silence time.Duration) bool]
	// silence is how long, in whole ticks, the disk has made no progress.
	silence atomic.Int64
	// advanced means that a long call has got further since the last tick.
	advanced atomic.Bool

	mu          sync.Mutex
	calls       []*call // oldest first
	load        load
	ticking     bool
	timer       *time.Timer
	idleTicks   int // since the last progress
	oldestTicks int // since calls[0] became the oldest
}

func newWatchdog(deadline time.Duration, onHang func()) *watchdog {
	return &watchdog{
		tick:   deadline / ticksPerDeadline,
		onHang: onHang,
		slots:  make(chan struct{}, maxCalls),
		hung:   make(chan struct{}),
	}
}

// acquire waits for a slot, and reports false if the disk hangs first.
func (w *watchdog) acquire() bool {
	select {
	case w.slots <- struct{}{}:
		return true
	case <-w.hung:
		return false
	}
}

// begin returns nil if the disk hangs before the call gets its turn.
func (w *watchdog) begin(isRead, isWrite bool) *call {
	if !w.acquire() {
		return nil
	}
	c := &call{isRead: isRead, isWrite: isWrite, done: make(chan struct{})}
	w.mu.Lock()
	defer w.mu.Unlock()
	c.started = w.load.extend(len(w.calls))
	w.calls = append(w.calls, c)
	if !w.ticking {
		w.ticking = true
		w.timer = time.AfterFunc(w.tick, w.check)
	}
	return c
}

func (w *watchdog) end(c *call) (took time.Duration) {
	w.mu.Lock()
	took = w.load.extend(len(w.calls)).Sub(c.started)
	i := slices.Index(w.calls, c)
	w.calls = slices.Delete(w.calls, i, i+1)
	if i == 0 {
		w.idleTicks, w.oldestTicks = 0, 0
	} else if took >= w.tick && w.oldestTicks < overtakenTicks {
		w.idleTicks = 0
	}
	if w.idleTicks == 0 && w.silence.Load() != 0 {
		w.silence.Store(0)
	}
	w.mu.Unlock()
	<-w.slots
	return took
}

func (w *watchdog) advance() { w.advanced.Store(true) }

func (w *watchdog) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.calls) == 0 {
		w.ticking = false
		return
	}
	if w.advanced.Swap(false) {
		w.idleTicks = 0
	}
	w.idleTicks++
	w.oldestTicks++
	silence := time.Duration(w.idleTicks-1) * w.tick
	w.silence.Store(int64(silence))
	keepWaiting := w.keepWaiting.Load()
	if w.idleTicks <= ticksPerDeadline || keepWaiting != nil && (*keepWaiting)(silence) {
		w.timer = time.AfterFunc(w.tick, w.check)
		return
	}
	// ticking stays set, so this happens once.
	w.onHang()
	close(w.hung)
}

// rest stops the timer unless a call is under way. Until it fires, a timer keeps alive all
// that the callbacks can reach, which is the whole volume.
func (w *watchdog) rest() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ticking && len(w.calls) == 0 && w.timer.Stop() {
		w.ticking = false
	}
}

func (w *watchdog) busy() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.calls) > 0
}

// longestRead returns the age of the oldest read under way.
func (w *watchdog) longestRead() time.Duration {
	return w.longest(func(c *call) bool { return c.isRead })
}

func (w *watchdog) longest(counts func(*call) bool) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.calls {
		if counts(c) {
			return time.Since(c.started)
		}
	}
	return 0
}

// drain waits for the calls under way, and reports false if the disk hangs.
func (w *watchdog) drain() bool {
	held := 0
	for held < maxCalls && w.acquire() {
		held++
	}
	for range held {
		<-w.slots
	}
	return held == maxCalls
}
