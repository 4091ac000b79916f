// Package cache keeps values in memory within a limit in bytes. A Cache is for values
// that the garbage collector frees, and a Shared for those that must be given back.
package cache

import (
	"math"
	"math/rand/v2"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// NewOrder returns a map that knows which key was used longest ago. It evicts nothing by
// itself, and has no lock.
func NewOrder[K comparable, V any]() *simplelru.LRU[K, V] {
	order, _ := simplelru.NewLRU[K, V](math.MaxInt, nil) // only a size below one is refused
	return order
}

// Cache evicts the value that was used longest ago. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	cyclic bool

	mu                sync.Mutex
	entries           *simplelru.LRU[K, sized[V]]
	bytes, limitBytes int
}

type sized[V any] struct {
	value V
	bytes int
}

// entryBytes stands for what an entry takes besides its value.
const entryBytes = 160

// New returns an empty Cache.
func New[K comparable, V any](limitBytes int) *Cache[K, V] {
	return &Cache[K, V]{entries: NewOrder[K, sized[V]](), limitBytes: limitBytes}
}

// NewCyclic returns a Cache that evicts at random. That suits keys which recur in a cycle,
// where the one used longest ago is the next to be wanted. Each eviction passes over all
// the keys, so the values should be costly to make.
func NewCyclic[K comparable, V any](limitBytes int) *Cache[K, V] {
	c := New[K, V](limitBytes)
	c.cyclic = true
	return c
}

// Get returns the value for a key, if there is one.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries.Get(key)
	return e.value, ok
}

// Put keeps a value of this size. One that is over the limit by itself is kept alone.
func (c *Cache[K, V]) Put(key K, value V, bytes int) {
	bytes += entryBytes
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(key)
	c.evictTo(c.limitBytes - bytes)
	c.entries.Add(key, sized[V]{value, bytes})
	c.bytes += bytes
}

// Remove forgets keys.
func (c *Cache[K, V]) Remove(keys ...K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		c.remove(key)
	}
}

// Resize changes the limit, and evicts what no longer fits.
func (c *Cache[K, V]) Resize(limitBytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limitBytes = limitBytes
	c.evictTo(limitBytes)
}

// Bytes is what the entries take.
func (c *Cache[K, V]) Bytes() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}

func (c *Cache[K, V]) remove(key K) {
	if e, ok := c.entries.Peek(key); ok {
		c.entries.Remove(key)
		c.bytes -= e.bytes
	}
}

func (c *Cache[K, V]) evictTo(bytes int) {
	for c.bytes > max(bytes, 0) {
		victim, _, _ := c.entries.GetOldest()
		if c.cyclic {
			victim = c.entries.Keys()[rand.IntN(c.entries.Len())]
		}
		c.remove(victim)
	}
}
