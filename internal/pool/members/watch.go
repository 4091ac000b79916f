package members

import (
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/pool/rules"
)

// RemovalTime is left between seeing something vanish from a disk and writing it
// again unasked, so as not to fight an `rm -rf` that is still running.
const RemovalTime = 3 * time.Second

// Watch is held by whoever is looking at a path, which may take a deadline.
type Watch struct {
	sync.Mutex
	// Seen is what the last look's probe showed, and Inside what the shards made of that.
	Seen, Inside            rules.Content
	LabelMissing, BlockedAt time.Time
	Attach                  Retry

	// Joining is held to put the member's disk to use, from whichever path.
	Joining sync.Mutex
}

// Retry spaces out the attempts to give a full disk its journal, each of which wakes the drive.
type Retry struct {
	last      time.Time
	backoff   time.Duration
	freeBytes int64
}

// Note records an attempt, made with this much free space.
func (r *Retry) Note(freeBytes int64) { *r = Retry{time.Now(), nextBackoff(r.backoff), freeBytes} }

// Due reports whether it is time for another attempt.
func (r Retry) Due(freeBytes int64) bool {
	return time.Since(r.last) > r.backoff || freeBytes != r.freeBytes && time.Since(r.last) > RemovalTime
}
