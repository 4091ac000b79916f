// Package snapshot does what a person or the schedule asks of a volume's snapshots: it takes,
// lists, compares, deletes, rolls back, sends and receives them.
package snapshot

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// MaxCount bounds a volume's snapshots, so that all can be listed at once.
const MaxCount = 10000

// Parts are the pieces of a volume that a Keeper works with.
type Parts struct {
	Volume disk.VolumeID
	Store  *metadata.Store
	Tree   *tree.Tree
	Admit  *admit.Admitter
	// Sync makes every change so far durable.
	Sync func() error
	// Announce marks the disks as having snapshots. It comes before each is made.
	Announce func() error
	// Replan says that there is new work for the background.
	Replan func()
	// Schedule returns the present setting.
	Schedule func() settings.Schedule
	Prefetch func(ino tree.Ino, offset, length int64)
	// Stored gives the room that a place takes.
	Stored func(address.Place) int64
}

// Keeper keeps the snapshots of one volume. It is safe for concurrent use.
type Keeper struct {
	Parts
	// closing ends when the volume does, and running counts the calls that it must wait for.
	closing context.Context
	stop    context.CancelFunc
	running sync.RWMutex

	// deleting is held to delete snapshots, and to pin them against that.
	deleting sync.Mutex
	pins     map[history.Number]int

	seat seat
	// refreshing counts the rewrites that have ended, and still need what they showed.
	refreshing atomic.Int32
	schedule   scheduleState
	advice     adviceCache
}

// Open takes up a rewrite that the last mount left unfinished, so it comes before the tree is used.
func Open(p Parts) (*Keeper, error) {
	k := &Keeper{Parts: p, pins: map[history.Number]int{}}
	k.closing, k.stop = context.WithCancel(context.Background())
	k.seat.vacated.L = &k.seat.mu
	p.Tree.OnSeized(k.awaitTree)
	_, begun, err := k.rewrite()
	if k.seat.seized = begun; begun {
		p.Tree.Seize()
	}
	return k, err
}

// Close ends the calls that are under way. What a rollback or a receive has done so far stays hidden.
func (k *Keeper) Close() {
	k.stop()
	k.running.Lock()
	defer k.running.Unlock()
	clear(k.pins)
}

// begin starts a call that may take long. Its context also ends with the volume.
func (k *Keeper) begin(ctx context.Context) (_ context.Context, end func()) {
	k.running.RLock()
	ctx, cancel := context.WithCancel(ctx)
	release := context.AfterFunc(k.closing, cancel)
	if k.closing.Err() != nil {
		cancel()
	}
	return ctx, func() {
		release()
		cancel()
		k.running.RUnlock()
	}
}

func (k *Keeper) records() *engine.Store { return (*engine.Store)(k.Store) }

func (k *Keeper) update(c space.Class, fn func(*engine.Tx) error) error {
	return k.Admit.Update(c, func(tx *metadata.Tx) error { return fn((*engine.Tx)(tx)) })
}

// visible returns the snapshots that users see, oldest first.
func (k *Keeper) visible() ([]history.Snapshot, error) {
	all, err := history.All(k.records())
	return slices.DeleteFunc(all, func(s history.Snapshot) bool { return !s.Visible() }), err
}

// Find returns the snapshot with a name.
func (k *Keeper) Find(name string) (history.Snapshot, error) {
	all, err := k.visible()
	if err != nil {
		return history.Snapshot{}, err
	}
	return find(all, name)
}

// Names lists the snapshots, oldest first.
func (k *Keeper) Names() (names []string, err error) {
	all, err := k.visible()
	for _, s := range all {
		names = append(names, s.Name)
	}
	return names, err
}

func find(all []history.Snapshot, name string) (history.Snapshot, error) {
	if i := slices.IndexFunc(all, func(s history.Snapshot) bool { return s.Name == name }); i >= 0 {
		return all[i], nil
	}
	return history.Snapshot{}, fmt.Errorf("there is no snapshot named %q; `msrfs snapshot list` shows those that there are", name)
}

func withID(all []history.Snapshot, id history.ID) int {
	return slices.IndexFunc(all, func(s history.Snapshot) bool { return s.ID == id })
}

// pin keeps the snapshots that choose returns from being deleted, until unpin.
func (k *Keeper) pin(choose func(all []history.Snapshot) ([]history.Snapshot, error)) (chosen []history.Snapshot, unpin func(), err error) {
	k.deleting.Lock()
	defer k.deleting.Unlock()
	all, err := k.visible()
	if err == nil {
		chosen, err = choose(all)
	}
	if err != nil {
		return nil, nil, err
	}
	count := func(step int) {
		for _, s := range chosen {
			if k.pins[s.Number] += step; k.pins[s.Number] == 0 {
				delete(k.pins, s.Number)
			}
		}
	}
	count(1)
	return chosen, func() {
		k.deleting.Lock()
		defer k.deleting.Unlock()
		count(-1)
	}, nil
}

// pinNamed is pin by name. An empty name gives the zero Snapshot.
func (k *Keeper) pinNamed(names ...string) ([]history.Snapshot, func(), error) {
	return k.pin(func(all []history.Snapshot) (found []history.Snapshot, err error) {
		found = make([]history.Snapshot, len(names))
		for i := 0; i < len(names) && err == nil; i++ {
			if names[i] != "" {
				found[i], err = find(all, names[i])
			}
		}
		return found, err
	})
}
