// Package catalog owns the table of segments: which exist, which still have a writer, and
// who is using them just now. It reads their bytes, wherever those are.
//
// The table is never changed in place. A change makes a new Snapshot that shares nearly
// everything with the last, so neither a lookup nor a walk over all segments takes a lock.
package catalog

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/google/btree"

	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/moment"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// feedLength is how many changes ChangedSince can name.
const feedLength = 4096

// Catalog is the table of one volume. It is safe for concurrent use, and holds none of its
// locks over I/O or while it takes another package's.
type Catalog struct {
	store *metadata.Store
	array *segment.Array
	found Found

	now      atomic.Pointer[Snapshot]
	readers  readers
	pins     pins
	lastRead *moment.Last
	key      *seal.Key
	maps     *cache.Cache[segment.ID, frames.Map]
	content  *cache.Cache[frameKey, []byte]

	// changing is held to make the next Snapshot from the fields below.
	changing  sync.Mutex
	finished  *btree.BTreeG[entry]
	irregular *btree.BTreeG[irregularEntry]
	totals    Totals
	shared    sharedParts
	// feed has the segment that changed in each version, at that version's remainder.
	feed [feedLength]segment.ID
}

// Snapshot returns the table as it stands.
func (c *Catalog) Snapshot() *Snapshot { return c.now.Load() }

// Info returns a segment's record, or nil.
func (c *Catalog) Info(id segment.ID) *segment.Info { return c.Snapshot().Get(id).Info }

// Finished is Info for a segment that has no writer any more, and otherwise nil.
func (c *Catalog) Finished(id segment.ID) *segment.Info { return c.Snapshot().finishedInfo(id) }

// Writers returns the writers of the segments that have yet to have their last commit, oldest
// first. The caller must not change the list.
func (c *Catalog) Writers() []*segment.Writer { return c.Snapshot().writers }

// ChangedSince returns the table, and in order the segments that have changed or gone since
// an earlier version of it. If there were too many to list, complete is false.
func (c *Catalog) ChangedSince(version uint64) (ids []segment.ID, now *Snapshot, complete bool) {
	c.changing.Lock()
	now = c.Snapshot()
	complete = version >= firstVersion && now.version-version <= feedLength
	for ; complete && version < now.version; version++ {
		ids = append(ids, c.feed[(version+1)%feedLength])
	}
	c.changing.Unlock()
	slices.Sort(ids)
	return slices.Compact(ids), now, complete
}

// Begin adds a new segment, before anything is appended to it.
func (c *Catalog) Begin(w *segment.Writer) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.publish(w.ID(), append(slices.Clip(c.Writers()), w))
}

// Advanced notes that a commit has recorded more of a segment that has a writer.
func (c *Catalog) Advanced(id segment.ID) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.publish(id, c.Writers())
}

// Finish takes the writer away from a segment that has had its last commit.
func (c *Catalog) Finish(w *segment.Writer) {
	in, tail := w.Info(), w.Tail()
	c.changing.Lock()
	defer c.changing.Unlock()
	c.put(c.shared.copyOf(in), tail)
	c.publish(in.ID, slices.DeleteFunc(slices.Clone(c.Writers()), func(other *segment.Writer) bool { return other == w }))
}

// The changes below are for background work, on segments that it has retired, and never
// two at once on one segment.

// Save replaces a finished segment's record. It is durable with the next commit.
func (c *Catalog) Save(in *segment.Info) error {
	before := c.Finished(in.ID)
	if before == nil {
		return fmt.Errorf("the record of segment %v cannot be replaced, since it is gone or still being written", in.ID)
	}
	if err := c.store.Update(func(tx *metadata.Tx) error {
		tx.PutSegment(in)
		if !slices.Equal(before.Disputed, in.Disputed) {
			ledger.PutDisputed((*engine.Tx)(tx), in.ID, in.Disputed)
		}
		return nil
	}); err != nil {
		return err
	}
	c.replace(in, c.Snapshot().tail(in.ID))
	return nil
}

// ForgetTail takes the record of a segment whose tail has been deleted from the store. It
// first waits for the reads that may have found their way to the tail.
func (c *Catalog) ForgetTail(short *segment.Info) {
	c.AwaitReaders()
	c.replace(short, nil)
}

// Forget removes segments whose records have been deleted from the store. It first waits
// for the reads that may have found their way to them, so that the shards can then go.
func (c *Catalog) Forget(ids ...segment.ID) {
	c.AwaitReaders()
	c.changing.Lock()
	defer c.changing.Unlock()
	for _, id := range ids {
		c.remove(id)
		c.maps.Remove(id)
		c.publish(id, c.Writers())
	}
}

func (c *Catalog) replace(in *segment.Info, tail []byte) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.remove(in.ID)
	c.put(c.shared.copyOf(in), tail)
	c.publish(in.ID, c.Writers())
}

// put adds a finished segment that is not in the table. changing is held, here and below.
func (c *Catalog) put(in *segment.Info, tail []byte) {
	e := entry{in.ID, in}
	c.finished.ReplaceOrInsert(e)
	if isIrregular(in) {
		c.irregular.ReplaceOrInsert(irregularEntry{e, tail})
	}
	c.totals.add(in, 1)
}

func (c *Catalog) remove(id segment.ID) {
	if e, ok := c.finished.Delete(entry{id: id}); ok {
		c.irregular.Delete(irregularEntry{entry: e})
		c.totals.add(e.info, -1)
	}
}

func (c *Catalog) publish(changed segment.ID, writers []*segment.Writer) {
	version := c.Snapshot().version + 1
	c.feed[version%feedLength] = changed
	c.now.Store(c.snapshot(version, writers))
}

func (c *Catalog) snapshot(version uint64, writers []*segment.Writer) *Snapshot {
	return &Snapshot{version, c.finished.Clone(), c.irregular.Clone(), writers}
}
