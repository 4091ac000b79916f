// Package fake keeps disks in memory and lets a test do to them whatever the
// world does to real ones. Above all, it forgets what was not synced.
//
// A disk is named by its path. Methods that are given a path with no disk at it
// panic, since that is a mistake in the test.
package fake

import (
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
)

// DefaultCapacity is the size of a new disk in bytes.
const DefaultCapacity = 8 << 30

// World is a machine and its disks. It is safe for concurrent use. Each disk
// draws on a random stream of its own, so calls that race on different disks do
// not change what a seed replays.
type World struct {
	seed uint64

	mu        sync.Mutex
	released  sync.Cond // hung calls wait on it
	drives    map[string]*drive
	unplugged map[string]*drive
	made      map[string]uint64 // how many drives each path has seen made
	// life counts the crashes. A backend from an earlier life is dead.
	life      int
	down      bool
	mutations int
	crashAt   int
	crashCuts bool
	skipSync  func(SyncCall) bool
	onCrash   func()

	unmigrated []string
}

// New returns a world with no disks. Open with create set makes one, as does Add.
func New(seed uint64) *World {
	w := &World{seed: seed, drives: map[string]*drive{}, unplugged: map[string]*drive{}, made: map[string]uint64{}}
	w.released.L = &w.mu
	return w
}

// Open is a disk.Opener.
func (w *World) Open(path string, create bool) (disk.Backend, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	life := w.life
	for w.life == life && w.drives[path] != nil && w.drives[path].hung {
		w.released.Wait()
	}
	if w.down || w.life != life || w.drives[path] == nil && !create {
		return nil, fmt.Errorf("open %s: %w", path, disk.ErrGone)
	}
	if w.drives[path] == nil {
		w.add(path, DefaultCapacity)
	}
	d := w.drives[path]
	return &backend{world: w, path: path, drive: d, life: life, plugging: d.plugging}, nil
}

// Add puts an empty disk at path, in place of any that is there.
func (w *World) Add(path string, capacity int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.add(path, capacity)
}

func (w *World) add(path string, capacity int64) *drive {
	w.detach(path)
	w.made[path]++
	name := fmt.Sprintf("fake:%s#%d", path, w.made[path])
	d := &drive{
		filesystem: name, capacity: capacity, root: newDirectory(),
		random: rand.New(rand.NewPCG(w.seed, xxhash.Sum64String(name))),
	}
	w.drives[path] = d
	return d
}

// detach takes away whatever is at path, and kills its backends.
func (w *World) detach(path string) {
	if d := w.drives[path]; d != nil {
		d.plugging++
		d.lockedBy = nil
		delete(w.drives, path)
		w.released.Broadcast()
	}
}

// with runs fn on the disk at path, or failing that on the one unplugged from it.
func (w *World) with(path string, fn func(*drive)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	d := w.drives[path]
	if d == nil {
		d = w.unplugged[path]
	}
	if d == nil {
		panic("fake: no disk at " + path)
	}
	fn(d)
	w.released.Broadcast()
}

// PowerCut kills every backend, and drops or tears whatever was not synced: bytes
// by the 512-byte sector and in any order, sizes, and names. The world is then
// down until Restart, so that the victim can be closed without reaching a disk.
func (w *World) PowerCut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.crash(true)
}

// Kill is PowerCut for the process alone. What was not synced stays readable, and
// stays at risk from a later power cut.
func (w *World) Kill() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.crash(false)
}

// PowerCutAt cuts the power in the nth mutating call from now, counting from one.
// That call fails. A write is as likely to survive as any other that was not
// synced, and a sync does nothing. Zero disarms it.
func (w *World) PowerCutAt(n int) { w.arm(n, true) }

// KillAt is to Kill as PowerCutAt is to PowerCut.
func (w *World) KillAt(n int) { w.arm(n, false) }

func (w *World) arm(n int, cut bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.crashAt, w.crashCuts = w.mutations+n, cut
}

// OnCrash has fn called at the moment of each crash, before the victim can learn of
// it. fn must not call the World.
func (w *World) OnCrash(fn func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.onCrash = fn
}

func (w *World) crash(cut bool) {
	if w.onCrash != nil && !w.down {
		w.onCrash()
	}
	w.life++
	w.down, w.crashAt = true, 0
	for _, d := range w.drives {
		d.lockedBy = nil
		if cut {
			d.losePower()
		}
	}
	w.released.Broadcast()
}

// Down reports whether the world has crashed since the last Restart.
func (w *World) Down() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.down
}

// Restart lets disks be opened again after a crash.
func (w *World) Restart() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = false
}

// Mutations counts the mutating calls so far, syncs among them.
func (w *World) Mutations() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.mutations
}
