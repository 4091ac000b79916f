// Package commit makes data and metadata durable, in that order.
//
// A change is accepted in memory: its bytes in the writer of a segment, and its records in
// the store. A record must never reach the journal before the bytes that it names are on
// the disks, or a crash would leave a file pointing at nothing. So a commit first freezes
// the records changed so far, together with a description of each segment that is being
// written. It then syncs the stripes that the description names, while new changes gather
// for the next commit. Only then does it send the frozen records to the journal, as one
// record that a crash leaves whole or absent. Bytes too few to be worth a stripe travel in
// that record, as the segment's tail.
//
// A disk can drop out while the stripes are synced. The frozen description would then
// overstate what that disk holds, so the commit freezes again, with a gap for the disk,
// before it sends anything.
package commit

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// ErrClosed refuses a change to a volume that is being closed.
var ErrClosed = errors.New("the volume is closed")

// Committer makes the commits of one volume. It is safe for concurrent use.
type Committer struct {
	store   *metadata.Store
	pool    *pool.Pool
	space   *space.Keeper
	array   *segment.Array
	catalog *catalog.Catalog
	timer   timer

	// started counts commits, and failure is how the last one ended.
	started atomic.Uint64
	failure atomic.Pointer[error]
	closing atomic.Bool

	// committing is held for the length of a commit, and to sync stripes between commits.
	// Only those who need the disks to catch up wait for it.
	committing sync.Mutex
	// durable is the number of the last commit that succeeded.
	durable  uint64
	stopped  bool
	stored   map[segment.ID]*stored
	progress progress
}

// New returns the Committer of a table that has just been loaded.
func New(store *metadata.Store, disks *pool.Pool, room *space.Keeper, array *segment.Array, table *catalog.Catalog) (*Committer, error) {
	c := &Committer{store: store, pool: disks, space: room, array: array, catalog: table, timer: newTimer(), stored: map[segment.ID]*stored{}}
	return c, c.progress.load(store, table)
}

// Sync makes every change so far durable. Callers that wait together share a commit.
// If it needs disks that have missed a deadline, it waits for them to wake.
func (c *Committer) Sync() error {
	err := c.syncOnce()
	if err != nil && !c.hasDisks() && c.AwaitDisks() {
		return c.syncOnce()
	}
	return err
}

func (c *Committer) syncOnce() error {
	arrived := c.started.Load()
	c.committing.Lock()
	defer c.committing.Unlock()
	if c.durable > arrived {
		return nil
	}
	if c.stopped {
		return ErrClosed
	}
	number := c.started.Add(1)
	err := c.commit()
	if c.failure.Store(&err); err == nil {
		c.durable = number
	}
	return err
}

// Fence is Sync that makes sure that the journal has a record from this mount, even if
// nothing has changed.
//
// The mount before may have crashed while it wrote its last record, so that only some
// disks have it. If those are absent now, this mount knows nothing of the record, and the
// shards that it names look like leftovers. Should the disks return at a later mount, their
// journal would be the longest, and the record would be adopted. A record from this mount
// takes that place in the chain and rules the other one out for good. So whoever is about
// to destroy something because no record names it, or to promise that what this mount
// shows will stand, calls Fence first. It costs a write only once in a mount.
func (c *Committer) Fence() error {
	(*engine.Store)(c.store).Seal()
	return c.Sync()
}

// commit is called with committing held.
func (c *Committer) commit() error {
	if err := c.progress.saveHistory(c.store, len(c.catalog.Writers()) > 0); err != nil {
		return err
	}
	for range 4 * len(c.pool.View().Members) {
		cuts, err := c.freeze()
		if err != nil {
			return err
		}
		if several := holding(cuts); len(several) > 1 {
			_ = syncTogether(several) // what fails is tried again below, and dealt with
		}
		confirmed := true
		for _, cut := range cuts {
			rerouted, err := c.storeStripes(cut.writer, cut.Info.Stripes())
			if err != nil {
				return err
			}
			confirmed = confirmed && !rerouted && cut.writer.Confirms(cut.Cut)
		}
		if !confirmed {
			continue
		}
		if err := c.store.Commit(c.pool.View().Code.K); err != nil {
			return err
		}
		c.progress.note(c.array, cuts)
		c.finish(cuts)
		return nil
	}
	return fmt.Errorf("disks keep failing while data is being written: %w", syscall.EIO)
}

// finish takes the writers away from the segments that have had their last commit.
func (c *Committer) finish(cuts []cut) {
	trimmed := false
	for _, cut := range cuts {
		if !cut.Info.Open {
			trimmed = cut.writer.Trim() || trimmed
			c.catalog.Finish(cut.writer)
			delete(c.stored, cut.Info.ID)
		}
	}
	if trimmed {
		c.space.Measure()
	}
}

// Retire makes sure that a segment will not change by itself and that all its
// extents are recorded. It returns the record, or nil if there is no such segment.
func (c *Committer) Retire(id segment.ID) (*segment.Info, error) {
	if c.catalog.EndAppends(id) {
		if err := c.Sync(); err != nil {
			return nil, fmt.Errorf("closing segment %v: %w", id, err)
		}
	}
	return c.catalog.Info(id), nil
}

// BeginClosing announces the last commit. Changes that come later would miss it.
func (c *Committer) BeginClosing() { c.closing.Store(true) }

// Closing reports whether BeginClosing has been called.
func (c *Committer) Closing() bool { return c.closing.Load() }

// Stop waits for the commit under way, and refuses all later ones.
func (c *Committer) Stop() {
	c.committing.Lock()
	defer c.committing.Unlock()
	c.stopped = true
}
