package commit

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/moment"
)

const (
	// commitInterval is the longest that a change waits for a commit to begin.
	commitInterval = 2 * time.Second
	// pauseTime with no change means that writes have paused, and is the time for a commit.
	pauseTime = 250 * time.Millisecond
)

// timer is what Run goes by.
type timer struct {
	wantCommit, wantStripesSynced, wantPause chan struct{}
	// firstChange is the first since the last pause.
	firstChange, lastChange *moment.Last
	paddedCuts              atomic.Int64
	// waitingWriters have not paused, though they change nothing.
	waitingWriters atomic.Int32
	// awaitingPause is set from a change until the commit after the next pause.
	awaitingPause atomic.Bool
}

func newTimer() timer {
	return timer{
		wantCommit: make(chan struct{}, 1), wantStripesSynced: make(chan struct{}, 1), wantPause: make(chan struct{}, 1),
		firstChange: moment.LongAgo(), lastChange: moment.LongAgo(),
	}
}

func wake(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Soon asks for a commit, and does not wait for it.
func (c *Committer) Soon() { wake(c.timer.wantCommit) }

// Changed notes a change by the foreground.
func (c *Committer) Changed() {
	c.timer.lastChange.Mark()
	if !c.timer.awaitingPause.Load() && !c.timer.awaitingPause.Swap(true) {
		c.timer.firstChange.Mark()
		wake(c.timer.wantPause)
	}
}

// Run commits when writes pause, on the timer and when asked to, until ctx ends. A commit
// with nothing to record does no I/O. One that fails is tried again on the timer.
func (c *Committer) Run(ctx context.Context) {
	interval, pause := time.NewTimer(commitInterval), time.NewTimer(pauseTime)
	defer interval.Stop()
	defer pause.Stop()
	// A pause that costs padding is not taken again within the interval, so that a trickle
	// wastes no more than it would on the timer alone.
	var paddedAt time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.timer.wantStripesSynced:
			// A stream asks again during each sync, and would keep a commit waiting by turns.
			select {
			case <-c.timer.wantCommit:
			case <-interval.C:
			default:
				_ = c.syncStripes(c.shouldSync) // Failure keeps the error, here and below
				continue
			}
		case <-c.timer.wantPause:
			// All earlier changes have had their commit, and one so soon would cut a stripe short.
			interval.Reset(commitInterval - c.timer.firstChange.Since())
			pause.Reset(pauseTime)
			continue
		case <-pause.C:
			quiet := c.timer.lastChange.Since()
			if c.timer.waitingWriters.Load() > 0 {
				quiet = 0
			}
			if wait := max(pauseTime-quiet, commitInterval-time.Since(paddedAt)); wait > 0 {
				pause.Reset(wait)
				continue
			}
			c.timer.awaitingPause.Store(false)
		case <-c.timer.wantCommit:
		case <-interval.C:
		}
		interval.Reset(commitInterval)
		padded, began := c.timer.paddedCuts.Load(), time.Now()
		if _ = c.Sync(); c.timer.paddedCuts.Load() != padded {
			paddedAt = began
		}
	}
}
