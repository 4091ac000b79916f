// Package space answers one question: is there room for this change? It owns the
// disks' free space, the journal's room, and the reserves that keep deleting possible.
//
// Deleting needs two things. The journal must be able to record it, so no change is
// accepted before the journal's files hold the space to go on turning after it
// (charge.go). And compaction must be able to write before it frees, so each disk keeps
// a spare shard's worth, which nothing else may claim (claim.go). What the two may
// still need is left out of df, and is held against other programs as ballast
// (ballast.go).
package space

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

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
	// Reclaim frees and compacts segments until FreeBytes is this much, or nothing more
	// can be done.
	Reclaim func(bytes int64)
}

// Log is what the keeper needs of the log of data.
type Log interface {
	// OpenBytes is the data that fits in the open segment, whose space is reserved.
	OpenBytes() int64
	// Fence commits, and leaves a record of this mount even if nothing has changed.
	Fence() error
}

// Keeper keeps the space of one volume. It is safe for concurrent use.
type Keeper struct {
	options Options
	store   *metadata.Store
	pool    *pool.Pool
	log     Log
	layout  atomic.Pointer[Layout]
	credit  credit
	// hopeless is how things stood when room was last looked for in vain.
	hopeless atomic.Pointer[standing]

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

// New returns the keeper of a pool's space. Serve must be called before all else.
func New(store *metadata.Store, disks *pool.Pool, o Options) *Keeper {
	k := &Keeper{options: o, store: store, pool: disks}
	k.rationed.Store(&map[disk.ID]bool{})
	return k
}

// Serve names the log whose space is kept.
func (k *Keeper) Serve(l Log) { k.log = l }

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
	return (l.UsableBytes()-k.spareBytes())*int64(l.Code.K) + k.log.OpenBytes()
}

// FreeBytes is how much more data the foreground may write.
func (k *Keeper) FreeBytes() int64 { return max(k.balance(), 0) }

// TailBytes is the longest tail that the journal has room for. A byte there takes room
// in a log, in two checkpoints, and in the reserve for the next.
func (k *Keeper) TailBytes() int64 { return k.now().UsableBytes() / 8 }

// Fits returns ErrFull unless this much data fits, once dead space is reclaimed. The
// caller must not be keeping a segment from being retired.
func (k *Keeper) Fits(bytes int64) error {
	return k.persist(Grows, bytes, func() bool { return k.FreeBytes() >= bytes })
}

// persist does one thing after another to find room, cheapest first, until enough
// reports true. bytes is what compaction should aim for.
func (k *Keeper) persist(c Class, bytes int64, enough func() bool) error {
	if enough() {
		return nil
	}
	if k.Measure(); enough() {
		return nil
	}
	// A program that keeps trying should not have all of this done again for nothing.
	before := k.standing(c)
	if last := k.hopeless.Load(); last != nil && *last == before {
		return ErrFull
	}
	if c == Grows {
		if k.options.Reclaim(bytes); enough() {
			return nil
		}
	}
	// Changes that wait are charged for more than they will take.
	if k.store.PendingBytes() > 0 {
		if err := k.log.Fence(); err != nil {
			return err
		}
		if enough() {
			return nil
		}
	}
	err := k.tighten(true)
	if enough() {
		return nil
	}
	if err != nil && !disk.IsFull(err) {
		return err
	}
	// Disks that have gone meanwhile offer no room either.
	if err := k.pool.Writable(); err != nil {
		return err
	}
	k.hopeless.Store(&before)
	return ErrFull
}

// standing is all that decides whether looking for room can succeed.
type standing struct {
	class          Class
	spent, balance int64
	generation     uint64
}

func (k *Keeper) standing(c Class) standing {
	s := standing{class: c, balance: k.balance(), generation: k.pool.View().Generation}
	k.credit.mu.Lock()
	defer k.credit.mu.Unlock()
	s.spent = k.credit.spent
	return s
}
