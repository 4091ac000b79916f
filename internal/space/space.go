// Package space answers one question: is there room for this change? It owns the
// disks' free space, the journal's room, and the reserves that keep deleting possible.
//
// Deleting needs two things. The journal must be able to record it, so no change is
// accepted before the journal's files hold the space to go on turning after it
// (charge.go). And compaction must be able to write before it frees, so each disk keeps
// a spare shard's worth, which nothing else may claim (claim.go). What the two may
// still need is left out of df, and is held against other programs as ballast
// (ballast.go).
//
// It never commits or compacts. It says what a change lacks (need.go), and the layers
// above go and find it.
package space

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// ErrFull refuses a change for which there is no room.
var ErrFull = fmt.Errorf("the volume is full; delete some files, or add a disk with `msrfs add`: %w", syscall.ENOSPC)

// Class says what a change is for, and so how deep into the reserves it may reach.
// Each class still works on a volume that the ones before it have filled.
type Class int

// The classes.
const (
	// Grows is any change that may add data or metadata. One that turns out to add
	// nothing counts as Steady.
	Grows Class = iota
	// Steady changes a file's attributes, or records data that was already accepted.
	// It never waits for compaction.
	Steady
	// Moves is compaction, and whatever else moves data within the volume.
	Moves
	// Frees deletes, and is never refused for want of room.
	Frees
)

// Options describe the volume to its keeper.
type Options struct {
	ReadOnly bool
	// ShardBytes overrides the size that suits the disks.
	ShardBytes int64
}

// Keeper keeps the space of one volume. It is safe for concurrent use.
type Keeper struct {
	options Options
	store   *metadata.Store
	pool    *pool.Pool
	catalog *catalog.Catalog
	layout  atomic.Pointer[Layout]
	credit  credit

	// claiming is held to take space on disks that are short of it, or to have ballast
	// give way. All else that takes space only read-holds it (claim.go).
	claiming sync.RWMutex
	claims   claims
	// largestShard is that of any segment, old or new.
	largestShard atomic.Int64
	// rationed has the disks that refused space which their filesystem shows as free, as
	// under a quota. Only their ballast counts as free. The map is never changed in place.
	rationed atomic.Pointer[map[disk.ID]bool]
}

// New returns the keeper of a pool's space.
func New(store *metadata.Store, disks *pool.Pool, table *catalog.Catalog, o Options) *Keeper {
	k := &Keeper{options: o, store: store, pool: disks, catalog: table}
	k.largestShard.Store(table.Found().LargestShardBytes)
	k.rationed.Store(&map[disk.ID]bool{})
	return k
}

// Layout returns the room for shards in a view of the pool.
func (k *Keeper) Layout(v *pool.View) *Layout {
	l := k.layout.Load()
	if l == nil || l.View != v {
		l = newLayout(v, k.store.ReserveBytes(), *k.rationed.Load())
		k.layout.Store(l)
	}
	return l
}

func (k *Keeper) now() *Layout { return k.Layout(k.pool.View()) }

// ShardBytes is the length of a full shard.
func (k *Keeper) ShardBytes() int64 { return cmp.Or(k.options.ShardBytes, k.now().ShardBytes()) }

// SegmentBytes is the data in a full segment.
func (k *Keeper) SegmentBytes() int64 { return k.ShardBytes() * int64(k.now().Code.K) }

// spareBytes is the room that each slot keeps for rewriting the largest segment.
func (k *Keeper) spareBytes() int64 { return max(k.ShardBytes(), k.largestShard.Load()) }

// KeepSpare notes that a segment has shards of this length.
func (k *Keeper) KeepSpare(bytes int64) {
	for old := k.largestShard.Load(); old < bytes && !k.largestShard.CompareAndSwap(old, bytes); {
		old = k.largestShard.Load()
	}
}

// balance is FreeBytes, but negative while some of the spare is missing.
func (k *Keeper) balance() int64 {
	l := k.now()
	return (l.UsableBytes()-k.spareBytes())*int64(l.Code.K) + k.catalog.OpenBytes()
}

// FreeBytes is how much more data the foreground may write.
func (k *Keeper) FreeBytes() int64 { return max(k.balance(), 0) }

// Roomy reports whether there is so much room that several segments may be open, and data
// may be moved just to lay it out better.
func (k *Keeper) Roomy() bool {
	const segments = 16
	return k.now().UsableBytes() >= segments*k.spareBytes()
}

// TailBytes is the longest tail that the journal has room for. A byte there takes room
// in a log, in two checkpoints, and in the reserve for the next.
func (k *Keeper) TailBytes() int64 { return k.now().UsableBytes() / 8 }
