// Package moment remembers when something last happened, with no lock and no allocation.
package moment

import (
	"sync/atomic"
	"time"
)

// Last is safe for concurrent use. It goes by the monotonic clock, which setting the date
// does not move.
type Last struct {
	origin time.Time
	since  atomic.Int64
}

// LongAgo returns a Last that is an hour past.
func LongAgo() *Last { return &Last{origin: time.Now().Add(-time.Hour)} }

// Mark sets it to now.
func (l *Last) Mark() { l.since.Store(int64(time.Since(l.origin))) }

// Since is the time that has passed.
func (l *Last) Since() time.Duration { return time.Since(l.origin) - time.Duration(l.since.Load()) }
