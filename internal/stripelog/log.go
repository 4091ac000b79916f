// Package stripelog appends data to the open segments, and opens the next when one is
// full. It makes nothing durable, which is the commit's job.
package stripelog

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/moment"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
)

// Parts are the pieces of a volume that the log works with.
type Parts struct {
	Pool    *pool.Pool
	Array   *segment.Array
	Catalog *catalog.Catalog
	Space   *space.Keeper
	Commit  *commit.Committer
	Admit   *admit.Admitter
	// Key is nil unless the volume is encrypted.
	Key *seal.Key
	// SubChunkBytes overrides the size that suits the code.
	SubChunkBytes int64
}

// Log is the end of one volume's data. It is safe for concurrent use.
type Log struct {
	parts      Parts
	lastAppend *moment.Last

	// opening is held to start a segment. Only those who need a new one, or must not miss
	// one, wait for it.
	opening sync.Mutex
	nextID  segment.ID

	// growing is held to wait for the memory of a stripe.
	growing sync.Mutex

	// heads has one for each stream, and the last for moved data.
	heads   [streamHeads + 1]head
	streams streams
	// hurried is set from a Hurry until the next write.
	hurried atomic.Bool
	// level and framed are what Compress was given.
	level  atomic.Int64
	framed atomic.Bool
}

// New returns a log with no open segment.
func New(p Parts) *Log {
	return &Log{parts: p, lastAppend: moment.LongAgo(), nextID: p.Commit.FirstID()}
}

// Census returns the table, with no segment left out for being in the middle of its creation.
func (l *Log) Census() *catalog.Snapshot {
	l.opening.Lock()
	defer l.opening.Unlock()
	return l.parts.Catalog.Snapshot()
}

// Busy reports whether the foreground has just read or written data.
func (l *Log) Busy() bool {
	return min(l.lastAppend.Since(), l.parts.Catalog.SinceRead()) < 250*time.Millisecond
}

// Idle reports whether the foreground has not written for a while.
func (l *Log) Idle() bool { return l.hurried.Load() || l.lastAppend.Since() > 5*time.Second }

// Hurry has the log count as idle until the next write.
func (l *Log) Hurry() { l.hurried.Store(true) }

// Flush ends the open segments and commits. Each tail becomes a stripe, unless it is
// better moved to other disks.
func (l *Log) Flush() error {
	for i := range l.heads {
		if w := l.heads[i].current(); w != nil {
			w.Close(!lacksDisks(l.parts.Pool.View(), w))
		}
	}
	return l.parts.Commit.Sync()
}

// Close makes everything durable, and has all later changes refused.
func (l *Log) Close() error {
	l.opening.Lock()
	l.parts.Commit.BeginClosing()
	l.opening.Unlock()
	defer l.parts.Commit.Stop()
	return l.Flush()
}
