package catalog

import (
	"sync"

	"github.com/msrfs/msrfs/internal/segment"
)

// A segment is freed when the records show that no file uses it. Two kinds of user do not
// show in the records, and each has a barrier here. A read may have looked up an extent
// just before it was removed, and a write may have appended bytes whose extent it has yet
// to record.

// readers counts the reads begun since the last barrier.
type readers struct {
	mu    sync.RWMutex
	group *sync.WaitGroup
}

// Reading keeps every span that was mapped when it began readable until it ends.
type Reading struct{ group *sync.WaitGroup }

// BeginRead comes before a read looks up its extents.
func (c *Catalog) BeginRead() Reading {
	c.readers.mu.RLock()
	defer c.readers.mu.RUnlock()
	c.readers.group.Add(1)
	return Reading{c.readers.group}
}

// End is called once. It does nothing to the zero Reading.
func (r Reading) End() {
	if r.group != nil {
		r.group.Done()
	}
}

// AwaitReaders returns once every read that began before the call has ended.
func (c *Catalog) AwaitReaders() {
	next := &sync.WaitGroup{}
	// The next barrier must also wait for the reads that this one waits for.
	next.Add(1)
	defer next.Done()
	c.readers.mu.Lock()
	earlier := c.readers.group
	c.readers.group = next
	c.readers.mu.Unlock()
	earlier.Wait()
}

// pins counts, for each segment, the appends whose extents are not yet recorded. A pin can
// outlast the segment's writer.
type pins struct {
	mu       sync.Mutex
	released sync.Cond
	count    map[segment.ID]int
}

// Pin comes before an append to a segment. Whoever closes the segment's writer and then
// awaits its pins therefore misses no append that got in.
func (c *Catalog) Pin(id segment.ID) {
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	c.pins.count[id]++
}

// Unpin undoes one Pin.
func (c *Catalog) Unpin(id segment.ID) {
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	if c.pins.count[id]--; c.pins.count[id] == 0 {
		delete(c.pins.count, id)
		c.pins.released.Broadcast()
	}
}

// EndAppends closes a segment, and waits until the extents of all that was appended to it
// are recorded. It reports whether the segment had a writer, and so needs a last commit.
func (c *Catalog) EndAppends(id segment.ID) (writing bool) {
	w := c.Snapshot().writer(id)
	if w != nil {
		w.Close(false)
	}
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	for c.pins.count[id] > 0 {
		c.pins.released.Wait()
	}
	return w != nil
}
