package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/msrfs/msrfs/internal/journal"
)

func TestTheStoreAgreesWithAMapThroughCrashes(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			o := Options{Manual: true, JournalBytes: 32 << 10}
			if seed == 0 {
				o.StateDir = t.TempDir()
			}
			r := newStoreRig(t, seed, o)
			for range 8 {
				r.world.PowerCutAt(1 + r.random.IntN(400))
				allowed := r.workUntilCrash()
				r.must(r.mount(r.random.Perm(4)...))
				r.model = r.contents()
				if !slices.ContainsFunc(allowed, func(m map[string]string) bool { return maps.Equal(m, r.model) }) {
					t.Fatal("the records are neither the last commit's nor the interrupted one's")
				}
			}
		})
	}
}

// workUntilCrash returns the states that may be found afterwards.
func (r *storeRig) workUntilCrash() []map[string]string {
	refused := errors.New("refused")
	durable := maps.Clone(r.model)
	frozen := durable
	for !r.world.Down() {
		var err error
		switch r.random.IntN(8) {
		case 0:
			if err := r.change(20, refused); !errors.Is(err, refused) {
				r.Fatal(err)
			}
		case 1:
			r.must(r.Freeze(func(*Tx) error { return nil }))
			frozen = maps.Clone(r.model)
		case 2:
			if err = r.Commit(rigQuorum); err == nil {
				durable = frozen
			}
		case 3:
			err = r.Maintain()
		case 4:
			r.probe()
		default:
			r.must(r.change(1+r.random.IntN(60), nil))
		}
		if !r.world.Down() {
			r.must(err)
		}
	}
	r.verify()
	return []map[string]string{durable, frozen}
}

func TestABatchThatMissedItsQuorumIsCommittedLater(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	for _, d := range r.options.Disks[1:] {
		r.Detach(d.ID())
	}
	r.must(r.change(10, nil))
	if err := r.sync(); !errors.Is(err, journal.ErrTooFewDisks) || r.PendingBytes() == 0 {
		t.Fatalf("error %v, with %d bytes pending", err, r.PendingBytes())
	}
	r.must(r.Attach(r.options.Disks[3]))
	r.must(r.Commit(rigQuorum))
	if n := r.PendingBytes(); n != 0 {
		t.Errorf("%d bytes are still pending", n)
	}
	r.world.PowerCut()
	r.must(r.mount(3))
	r.verify()
}

func TestAReadOnlyStoreChangesOnlyItsMemory(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	r.write(100)
	r.unmount()
	r.options.ReadOnly = true
	before := r.world.Mutations()
	r.must(r.mount(0, 1, 2, 3))
	r.must(r.change(100, nil))
	r.verify()
	_, err := r.Scrub(t.Context())
	r.must(errors.Join(err, r.Maintain()))
	if r.sync() == nil || r.world.Mutations() != before {
		t.Fatal("it wrote to the disks")
	}
}

func TestAViewCannotChangeRecordsAndAnOversizedOneIsRefused(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true, StateDir: t.TempDir()})
	put := func(size int) func(*Tx) error {
		return func(tx *Tx) error {
			value := make([]byte, size)
			for i := range value {
				value[i] = byte(r.random.Uint32())
			}
			tx.Put([]byte("large"), value)
			r.model["large"] = string(value)
			return nil
		}
	}
	if r.View(put(1)) == nil || r.Update(put(MaxValueBytes+1)) == nil || r.PendingBytes() != 0 {
		t.Fatal("a change was let through")
	}
	r.must(r.Update(put(MaxValueBytes)))
	r.write(100)
	r.must(r.renew())
	if problem := r.Problem(); problem != "" {
		t.Fatal(problem)
	}
	r.must(r.mount(0, 1))
	r.verify()
}

func TestScrubReplacesACheckpointThatNoDiskHasSound(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	r.write(1000)
	r.must(r.renew())
	for _, d := range r.options.Disks {
		r.world.FlipBit(d.Path(), "journal/checkpoint.0", 8*2000)
	}
	_, err := r.Scrub(t.Context())
	r.must(err)
	for i := range 4 {
		r.world.DeleteFile(fmt.Sprint("/d", i), "journal/checkpoint.0")
	}
	r.must(r.mount(2))
	r.verify()
}

func TestReadersSeeWholeUpdatesWhileTheWorkersRun(t *testing.T) {
	r := newStoreRig(t, 1, Options{JournalBytes: 16 << 10, StateDir: t.TempDir()})
	const keys = 200
	done := make(chan struct{})
	var group sync.WaitGroup
	defer group.Wait()
	defer close(done)
	group.Go(func() {
		for {
			values := map[string]int{}
			err := r.View(func(tx *Tx) error {
				return tx.Scan([]byte("k"), nil, func(_, value []byte) (bool, error) {
					values[string(value)]++
					return true, nil
				})
			})
			if err != nil || len(values) > 1 {
				t.Errorf("a view saw %v, error %v", values, err)
				return
			}
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for round := range 100 {
		r.must(r.Freeze(func(tx *Tx) error {
			for i := range keys {
				tx.Put(fmt.Append(nil, "k", i), fmt.Append(nil, "round ", round))
			}
			return nil
		}))
		r.must(r.Commit(rigQuorum))
	}
	if all := r.contents(); len(all) != keys+1 || all["k7"] != "round 99" {
		t.Errorf("%d records, and k7 is %q", len(all), all["k7"])
	}
}
