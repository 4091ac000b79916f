package segment

import (
	"container/list"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
)

// gridCacheBytes bounds the grids of degraded reads, those being read included. It
// has room to decode the largest stripe without dropping the chunks in use.
const gridCacheBytes = stripeLimitBytes + 32<<20

type gridKey struct {
	segment ID
	stripe  int
	columns disk.Run
	// The grid keeps the chunks at the positions from from up to to.
	from, to int
}

func (k gridKey) keeps(position int) bool { return k.from <= position && position < k.to }

type cachedGrid struct {
	key   gridKey
	bytes int
	load  sync.Once
	grid  *grid
	err   error
	// users and idle belong to the cache's lock. idle is set while users is zero.
	users int
	idle  *list.Element
}

// gridCache lets the reads of one degraded stripe share one decoding of it.
// Stripes never change, so only a chunk that a scrub finds wrong leaves it stale.
type gridCache struct {
	mu      sync.Mutex
	freed   sync.Cond
	entries map[gridKey]*cachedGrid
	idle    list.List
	bytes   int
}

func newGridCache() *gridCache {
	c := &gridCache{entries: map[gridKey]*cachedGrid{}}
	c.freed.L = &c.mu
	return c
}

// with calls use with the grid for a key, which load makes if need be, in at most
// this many bytes.
func (c *gridCache) with(key gridKey, bytes int, load func() (*grid, error), use func(*grid) error) error {
	e := c.acquire(key, bytes)
	defer c.release(e)
	e.load.Do(func() {
		if e.grid, e.err = load(); e.err == nil {
			c.shrink(e, e.grid.heldBytes())
		}
	})
	if e.err != nil {
		return e.err
	}
	return use(e.grid)
}

func (c *gridCache) acquire(key gridKey, bytes int) *cachedGrid {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.entries[key] == nil {
		switch oldest := c.idle.Front(); {
		case c.bytes == 0 || c.bytes+bytes <= gridCacheBytes:
			c.entries[key] = &cachedGrid{key: key, bytes: bytes}
			c.bytes += bytes
			c.freed.Broadcast()
		case oldest != nil:
			c.drop(c.idle.Remove(oldest).(*cachedGrid))
		default:
			c.freed.Wait()
		}
	}
	e := c.entries[key]
	if e.users++; e.idle != nil {
		c.idle.Remove(e.idle)
		e.idle = nil
	}
	return e
}

func (c *gridCache) shrink(e *cachedGrid, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bytes, e.bytes = c.bytes-e.bytes+bytes, bytes
	c.freed.Broadcast()
}

func (c *gridCache) release(e *cachedGrid) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A grid with holes is not offered again, since the disks may be back by then.
	if (e.err != nil || !e.grid.complete()) && c.entries[e.key] == e {
		delete(c.entries, e.key)
	}
	if e.users--; e.users > 0 {
		return
	}
	if c.entries[e.key] == e {
		e.idle = c.idle.PushBack(e)
	} else {
		c.drop(e)
	}
	c.freed.Broadcast()
}

// forget offers no grid of a segment again.
func (c *gridCache) forget(id ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, e := range c.entries {
		if key.segment != id {
			continue
		}
		if delete(c.entries, key); e.idle != nil {
			c.drop(c.idle.Remove(e.idle).(*cachedGrid))
		}
	}
	c.freed.Broadcast()
}

func (c *gridCache) drop(e *cachedGrid) {
	if c.entries[e.key] == e {
		delete(c.entries, e.key)
	}
	c.bytes -= e.bytes
	if e.grid != nil {
		e.grid.release()
	}
}
