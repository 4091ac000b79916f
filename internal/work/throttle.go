package work

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	// A task counts as at least leastTaskBytes, which bounds their number.
	leastTaskBytes = 16 << 20
	longestYield   = 500 * time.Millisecond
)

// Throttle bounds the memory of background I/O, and has it yield to the foreground.
type Throttle struct {
	busy func() bool
	room *semaphore.Weighted
	// bytes is the size of room.
	bytes int64
}

// NewThrottle returns a Throttle that yields while busy reports true.
func NewThrottle(busy func() bool) *Throttle {
	bytes := buffer.Budget() * 15 / 16
	return &Throttle{busy, semaphore.NewWeighted(bytes), bytes}
}

// Enter waits until a task that holds this many bytes may start. While the
// foreground is busy tasks run alone, and leave rests for as long as the task took.
func (t *Throttle) Enter(ctx context.Context, bytes int64) (leave func(), err error) {
	yielding := t.busy()
	weight := min(max(bytes, leastTaskBytes), t.bytes)
	if yielding {
		weight = t.bytes
	}
	if err := t.room.Acquire(ctx, weight); err != nil {
		return nil, err
	}
	start := time.Now()
	return func() {
		if yielding {
			select {
			case <-ctx.Done():
			case <-time.After(min(time.Since(start), longestYield)):
			}
		}
		t.room.Release(weight)
	}, nil
}
