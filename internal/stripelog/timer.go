package stripelog

import (
	"context"
	"time"
)

const (
	// commitInterval is the longest that a change waits for a commit to begin.
	commitInterval = 2 * time.Second
	// pauseTime with no change means that writes have paused, and is the time for a commit.
	pauseTime = 250 * time.Millisecond
)

func wake(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// changed notes a change by the foreground.
func (l *Log) changed() {
	l.lastChange.Store(int64(time.Since(l.born)))
	if !l.awaitingPause.Load() && !l.awaitingPause.Swap(true) {
		wake(l.wantPause)
	}
}

// Run commits when writes pause, on the timer and when asked to, until ctx ends. A commit
// with nothing to record does no I/O. One that fails is tried again on the timer.
func (l *Log) Run(ctx context.Context) {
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
		case <-l.wantSettle:
			_ = l.settle(heldWakeBytes) // Failure keeps the error, here and below
			continue
		case <-l.wantPause:
			pause.Reset(pauseTime)
			continue
		case <-pause.C:
			quiet := time.Since(l.born) - time.Duration(l.lastChange.Load())
			if wait := max(pauseTime-quiet, commitInterval-time.Since(paddedAt)); wait > 0 {
				pause.Reset(wait)
				continue
			}
			l.awaitingPause.Store(false)
		case <-l.wantCommit:
		case <-interval.C:
		}
		interval.Reset(commitInterval)
		padded, began := l.paddedCuts.Load(), time.Now()
		if _ = l.Sync(); l.paddedCuts.Load() != padded {
			paddedAt = began
		}
	}
}
