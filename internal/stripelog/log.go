// Package stripelog is the volume's log of data: the table of segments, the open
// one that takes every write, and the commit that makes data and metadata durable
// in the right order.
package stripelog

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Options size the log.
type Options struct {
	// SubChunkBytes overrides the size that suits the code.
	SubChunkBytes int64
}

// entry is one segment in the table.
type entry struct {
	// A segment has a writer until its last commit, and then info and perhaps a
	// tail. All three belong to the log's mu.
	writer *segment.Writer
	info   *segment.Info
	tail   []byte
	// pins counts the appends whose extents are not yet recorded.
	pins sync.WaitGroup

	// What the store holds of a segment with a writer. The committing lock is held.
	recorded   *segment.Info
	journaled  segment.Range
	tailPieces int
}

func (e *entry) current() *segment.Info {
	if e.writer != nil {
		return e.writer.Info()
	}
	return e.info
}

// Log implements tree.Data.
//
// Locks are taken in the order: committing or opening, the keeper's of space, appending,
// the store's, mu, a writer's. Only the first three are held over I/O.
type Log struct {
	options Options
	store   *metadata.Store
	pool    *pool.Pool
	space   *space.Keeper
	array   *segment.Array

	mu       sync.RWMutex
	segments map[segment.ID]*entry
	// writing lists the segments that have a writer. The last may be open.
	writing []*entry
	// settledBytes is the size of the others.
	settledBytes int64
	// readers counts the holds taken since the last barrier.
	readers *sync.WaitGroup
	flaws   flaws
	tally   tally

	// opening is held to start a segment.
	opening sync.Mutex
	lastID  segment.ID

	// appending is held to add to the open segment, or to close it.
	appending sync.Mutex
	// vetted is the pool's generation when the open segment's disks were last counted.
	vetted uint64

	committer
	closed atomic.Bool
	// lastUse and lastAppend are times since born, of foreground work.
	born                time.Time
	lastUse, lastAppend atomic.Int64
}

// Open loads the table of segments.
func Open(store *metadata.Store, disks *pool.Pool, room *space.Keeper, array *segment.Array, o Options) (*Log, error) {
	l := &Log{
		options: o, store: store, pool: disks, space: room, array: array, readers: &sync.WaitGroup{}, born: time.Now().Add(-time.Hour),
		committer: committer{wantCommit: make(chan struct{}, 1), wantSettle: make(chan struct{}, 1), wantPause: make(chan struct{}, 1)},
	}
	room.Serve(l)
	err := l.load()
	// The jump keeps clear of the ids that a crashed mount used and never recorded.
	l.lastID += segment.ID(1 + rand.Uint64N(1<<40))
	if err == nil {
		err = l.loadProgress()
	}
	return l, err
}

// Segment is a segment's record, and whether it may still change by itself.
type Segment struct {
	*segment.Info
	Writing bool
}

// Segments returns every segment, in no order.
func (l *Log) Segments() []Segment {
	l.mu.RLock()
	defer l.mu.RUnlock()
	all := make([]Segment, 0, len(l.segments))
	for _, e := range l.segments {
		all = append(all, Segment{e.current(), e.writer != nil})
	}
	return all
}

// Census is Segments with none left out for being in the middle of its creation.
func (l *Log) Census() []Segment {
	l.opening.Lock()
	defer l.opening.Unlock()
	return l.Segments()
}

// Info returns a segment's record, or nil.
func (l *Log) Info(id segment.ID) *segment.Info {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if e := l.segments[id]; e != nil {
		return e.current()
	}
	return nil
}

// Settled is Info for a segment whose stripes are all on the disks, and otherwise nil.
func (l *Log) Settled(id segment.ID) *segment.Info {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if e := l.segments[id]; e != nil && e.writer == nil {
		return e.info
	}
	return nil
}

func (l *Log) writers() []*entry {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return slices.Clone(l.writing)
}

// Hold keeps every span that is mapped now readable until release.
func (l *Log) Hold() (release func()) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	l.readers.Add(1)
	return l.readers.Done
}

// AwaitReaders returns once every hold taken before the call is released.
func (l *Log) AwaitReaders() {
	next := &sync.WaitGroup{}
	// The next barrier must also wait for the holds that this one waits for.
	next.Add(1)
	defer next.Done()
	l.mu.Lock()
	earlier := l.readers
	l.readers = next
	l.mu.Unlock()
	earlier.Wait()
}

// Read fills p with a span, for the foreground.
func (l *Log) Read(s metadata.Span, p []byte) error {
	l.lastUse.Store(int64(time.Since(l.born)))
	return l.Fetch(s, p)
}

// Fetch is Read for background work.
func (l *Log) Fetch(s metadata.Span, p []byte) error {
	p = p[:s.Length]
	l.mu.RLock()
	e := l.segments[s.Segment]
	if e == nil {
		l.mu.RUnlock()
		return fmt.Errorf("segment %v does not exist: %w", s.Segment, segment.ErrUnreadable)
	}
	writer, in, tail := e.writer, e.info, e.tail
	l.mu.RUnlock()

	onDisk := len(p)
	if writer != nil {
		onDisk, in = writer.ReadAt(p, s.Offset), writer.Info()
	} else if in.Length > in.StripedBytes() && s.Offset+s.Length > in.StripedBytes() {
		if slices.ContainsFunc(in.Lost, segment.Range{Start: max(s.Offset, in.StripedBytes()), End: s.Offset + s.Length}.Overlaps) {
			return fmt.Errorf("the journal lacks part of the tail of segment %v: %w", s.Segment, segment.ErrUnreadable)
		}
		onDisk = int(max(0, in.StripedBytes()-s.Offset))
		copy(p[onDisk:], tail[min(s.Offset+int64(onDisk)-in.StripedBytes(), int64(len(tail))):])
	}
	if s.Offset+s.Length > in.Length {
		return fmt.Errorf("an extent runs past the end of segment %v: %w", s.Segment, segment.ErrUnreadable)
	}
	if onDisk == 0 {
		return nil
	}
	return l.array.Read(in, p[:onDisk], s.Offset)
}

// Busy reports whether the foreground has just read or written data.
func (l *Log) Busy() bool {
	return time.Since(l.born)-time.Duration(l.lastUse.Load()) < 250*time.Millisecond
}

// Idle reports whether the foreground has not written for a while.
func (l *Log) Idle() bool {
	return time.Since(l.born)-time.Duration(l.lastAppend.Load()) > 5*time.Second
}

// Close makes everything durable, and refuses all later changes.
func (l *Log) Close() error {
	l.opening.Lock()
	l.closed.Store(true)
	l.opening.Unlock()
	err := l.Flush()
	l.committing.Lock()
	defer l.committing.Unlock()
	l.stopped = true
	return err
}

var errClosed = errors.New("the volume is closed")
