package engine

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

const rigQuorum = 2

// storeRig is a Store on four fake disks, beside a map of what it should hold.
type storeRig struct {
	*testing.T
	*Store
	world   *fake.World
	random  *rand.Rand
	options Options
	model   map[string]string
	probes  atomic.Int64

	eventsMu sync.Mutex
	events   []report.EventKind
}

func newStoreRig(t *testing.T, seed uint64, o Options) *storeRig {
	t.Logf("seed %d", seed)
	r := &storeRig{T: t, world: fake.New(seed), random: rand.New(rand.NewPCG(seed, 0)), options: o}
	r.model = map[string]string{"first": "record"}
	r.options.Notify = func(kind report.EventKind, _, _ string) {
		r.eventsMu.Lock()
		defer r.eventsMu.Unlock()
		r.events = append(r.events, kind)
	}
	t.Cleanup(r.unmount)
	r.openDisks(0, 1, 2, 3)
	r.must(Create(o.Volume, nil, r.options.Disks, func(tx *Tx) error {
		tx.Put([]byte("first"), []byte("record"))
		return nil
	}))
	r.must(r.mount(0, 1, 2, 3))
	return r
}

func (r *storeRig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *storeRig) seen(kind report.EventKind) bool {
	r.eventsMu.Lock()
	defer r.eventsMu.Unlock()
	return slices.Contains(r.events, kind)
}

func (r *storeRig) open(path string, create bool) (disk.Backend, error) {
	b, err := r.world.Open(path, create)
	return probed{b, &r.probes}, err
}

func (r *storeRig) openDisks(which ...int) {
	for _, i := range which {
		d, err := disk.OpenWithin(r.open, fmt.Sprint("/d", i), true, time.Hour)
		r.must(err)
		d.SetID(disk.ID(i + 1))
		r.options.Disks = append(r.options.Disks, d)
	}
}

func (r *storeRig) unmount() {
	if r.Store != nil {
		r.must(r.Close())
	}
	for _, d := range r.options.Disks {
		_ = d.Close()
	}
	r.Store, r.options.Disks = nil, nil
}

func (r *storeRig) mount(which ...int) (err error) {
	r.unmount()
	if r.world.Down() {
		r.world.Restart()
	}
	r.openDisks(which...)
	if r.Store, err = Open(r.options, plainSchema{}); err != nil {
		return err
	}
	for _, d := range r.options.Disks {
		if err := r.Attach(d); err != nil {
			return err
		}
	}
	return nil
}

func (r *storeRig) randomKey() string {
	return fmt.Sprintf("%02d/%03d", r.random.IntN(30), r.random.IntN(200))
}

// change makes n random changes in one Update, which ends with outcome.
func (r *storeRig) change(n int, outcome error) error {
	changes := map[string]string{}
	for range n {
		value := make([]byte, r.random.IntN(3)*r.random.IntN(200))
		for i := range value {
			value[i] = byte(r.random.Uint32())
		}
		changes[r.randomKey()] = string(value)
	}
	err := r.Update(func(tx *Tx) error {
		for key, value := range changes {
			tx.Put([]byte(key), []byte("overwritten"))
			if value == "" {
				tx.Delete([]byte(key))
			} else {
				tx.Put([]byte(key), []byte(value))
			}
		}
		return outcome
	})
	if err == nil {
		maps.Copy(r.model, changes)
		maps.DeleteFunc(r.model, func(_, value string) bool { return value == "" })
	}
	return err
}

func (r *storeRig) sync() error {
	r.must(r.Freeze(func(*Tx) error { return nil }))
	return r.Commit(rigQuorum)
}

func (r *storeRig) write(n int) {
	r.Helper()
	r.must(r.change(n, nil))
	r.must(r.sync())
}

func (r *storeRig) contents() (all map[string]string) {
	r.Helper()
	r.must(r.View(func(tx *Tx) error {
		all = map[string]string{}
		return tx.Scan(nil, nil, func(key, value []byte) (bool, error) {
			all[string(key)] = string(value)
			return true, nil
		})
	}))
	return all
}

func (r *storeRig) verify() {
	r.Helper()
	if all := r.contents(); !maps.Equal(all, r.model) {
		r.Fatalf("the store's %d records differ from the model's %d", len(all), len(r.model))
	}
}

// probe compares a lookup and a short scan with the model.
func (r *storeRig) probe() {
	r.Helper()
	from, limit := r.randomKey(), 1+r.random.IntN(60)
	var want, got []string
	for key := range r.model {
		if key[:3] == from[:3] && key >= from {
			want = append(want, key)
		}
	}
	slices.Sort(want)
	r.must(r.View(func(tx *Tx) error {
		value, ok, err := tx.Get([]byte(from))
		if wanted, exists := r.model[from]; err == nil && (ok != exists || string(value) != wanted) {
			r.Errorf("%s is %q, not %q", from, value, wanted)
		}
		got = nil
		return tx.Scan([]byte(from[:3]), []byte(from), func(key, _ []byte) (bool, error) {
			got = append(got, string(key))
			return len(got) < limit, nil
		})
	}))
	if want = want[:min(limit, len(want))]; !slices.Equal(got, want) {
		r.Fatalf("the scan from %s gave %v, not %v", from, got, want)
	}
}

// plainSchema has no roster, and takes every change for one to a file.
type plainSchema struct{}

func (plainSchema) AwayKey() []byte                          { return []byte("away") }
func (plainSchema) ChangesFiles(journal.Change) bool         { return true }
func (plainSchema) Roster(*Tx) (Roster, error)               { return Roster{}, errors.New("there is no roster") }
func (plainSchema) RosterIn([]journal.Change) (Roster, bool) { return Roster{}, false }
func (plainSchema) CanReplaceRoster(error) bool              { return false }

func (plainSchema) Reconciler(bool) func(*Tx) (string, error) {
	return func(*Tx) (string, error) { return "", nil }
}

func (plainSchema) Summarize(journal.Records) (journal.Summary, error) { return journal.Summary{}, nil }
