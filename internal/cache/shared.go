package cache

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Loaded is a value that has just been made for a Shared.
type Loaded[V any] struct {
	Value V
	Bytes int
	// Partial serves the value only to those who are using or awaiting it already.
	Partial bool
}

// Shared loads a value once for all who want it at the same time, and keeps it for those
// who come later. Values that are being loaded or used count towards the limit and are
// never evicted, so a load waits for room.
type Shared[K comparable, V any] struct {
	limitBytes int
	release    func(V)

	mu    sync.Mutex
	freed sync.Cond
	// offered has the entries that a new user may join, and idle those of them with none.
	offered map[K]*sharedEntry[K, V]
	idle    *simplelru.LRU[K, *sharedEntry[K, V]]
	bytes   int
}

type sharedEntry[K comparable, V any] struct {
	key    K
	load   sync.Once
	loaded Loaded[V]
	err    error
	// These belong to the cache's lock.
	bytes, users int
}

// NewShared returns an empty Shared, which hands each value to release after its last use.
func NewShared[K comparable, V any](limitBytes int, release func(V)) *Shared[K, V] {
	c := &Shared[K, V]{limitBytes: limitBytes, release: release, offered: map[K]*sharedEntry[K, V]{}, idle: NewOrder[K, *sharedEntry[K, V]]()}
	c.freed.L = &c.mu
	return c
}

// With calls use with the value for a key, which load makes if need be, in at most
// mostBytes. Neither is called under the cache's lock, and a failure is not kept.
func (c *Shared[K, V]) With(key K, mostBytes int, load func() (Loaded[V], error), use func(V) error) error {
	e := c.join(key, mostBytes)
	defer c.leave(e)
	e.load.Do(func() {
		if e.loaded, e.err = load(); e.err == nil {
			c.shrink(e)
		}
	})
	if e.err != nil {
		return e.err
	}
	return use(e.loaded.Value)
}

// Forget serves no value again whose key matches. Those who are using one may go on.
func (c *Shared[K, V]) Forget(match func(K) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, e := range c.offered {
		if !match(key) {
			continue
		}
		if delete(c.offered, key); c.idle.Remove(key) {
			c.drop(e)
		}
	}
	c.freed.Broadcast()
}

// Bytes is what the values take, and what is set aside for those being loaded.
func (c *Shared[K, V]) Bytes() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}

func (c *Shared[K, V]) join(key K, bytes int) *sharedEntry[K, V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.offered[key] == nil {
		if c.bytes == 0 || c.bytes+bytes <= c.limitBytes {
			c.offered[key] = &sharedEntry[K, V]{key: key, bytes: bytes}
			c.bytes += bytes
			c.freed.Broadcast()
		} else if _, oldest, ok := c.idle.RemoveOldest(); ok {
			delete(c.offered, oldest.key)
			c.drop(oldest)
		} else {
			c.freed.Wait()
		}
	}
	c.idle.Remove(key)
	c.offered[key].users++
	return c.offered[key]
}

func (c *Shared[K, V]) shrink(e *sharedEntry[K, V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bytes, e.bytes = c.bytes-e.bytes+e.loaded.Bytes, e.loaded.Bytes
	c.freed.Broadcast()
}

func (c *Shared[K, V]) leave(e *sharedEntry[K, V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if (e.err != nil || e.loaded.Partial) && c.offered[e.key] == e {
		delete(c.offered, e.key)
	}
	if e.users--; e.users > 0 {
		return
	}
	if c.offered[e.key] == e {
		c.idle.Add(e.key, e)
	} else {
		c.drop(e)
	}
	c.freed.Broadcast()
}

func (c *Shared[K, V]) drop(e *sharedEntry[K, V]) {
	c.bytes -= e.bytes
	if e.err == nil {
		c.release(e.loaded.Value)
	}
}
