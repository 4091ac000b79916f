// Package space answers one question: is there room for this change? It owns the
// disks' free space, the journal's room, and the reserves that keep deleting possible.
package space

import (
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// Keeper keeps the space of one volume.
type Keeper struct {
	store    *metadata.Store
	pool     *pool.Pool
	readOnly bool
	layout   atomic.Pointer[Layout]

	// ballast is held to drop it, and read-held to take it on.
	ballast    sync.RWMutex
	spareBytes atomic.Int64
}

// New returns the keeper of a pool's space.
func New(store *metadata.Store, disks *pool.Pool, readOnly bool) *Keeper {
	return &Keeper{store: store, pool: disks, readOnly: readOnly}
}

// Layout returns the room for shards in a view of the pool.
func (k *Keeper) Layout(v *pool.View) *Layout {
	l := k.layout.Load()
	if l == nil || l.View != v {
		l = newLayout(v, k.store.ReserveBytes())
		k.layout.Store(l)
	}
	return l
}
