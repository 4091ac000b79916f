package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/report"
)

// coldRig has some hundreds of pages in a saved index, and few of them in the cache.
func coldRig(t *testing.T) *storeRig {
	r := newStoreRig(t, 1, Options{Manual: true, StateDir: t.TempDir()})
	r.write(20000)
	for i := range 2000 {
		r.set(fmt.Sprintf("31/%04d", i), fmt.Sprintf("%0500d", i))
	}
	r.must(r.sync())
	r.must(r.mount(0, 1, 2, 3))
	return r
}

func (r *storeRig) set(key, value string) {
	r.Helper()
	r.must(r.Update(func(tx *Tx) error {
		tx.Put([]byte(key), []byte(value))
		return nil
	}))
	r.model[key] = value
}

func (r *storeRig) get(key string) (value []byte, err error) {
	err = r.View(func(tx *Tx) error {
		value, _, err = tx.Get([]byte(key))
		return err
	})
	return value, err
}

// blockLoad runs a transaction until it reads the index, and holds that one read up.
// finish lets it go on, and returns the transaction's outcome.
func (r *storeRig) blockLoad(transaction func() error) (finish func() error) {
	r.Helper()
	first, blocked, release, outcome := make(chan bool, 1), make(chan struct{}), make(chan struct{}), make(chan error, 1)
	first <- true
	close(first)
	r.load = func(m *index.Miss) error {
		if <-first {
			close(blocked)
			<-release
		}
		return m.Load()
	}
	go func() { outcome <- transaction() }()
	select {
	case <-blocked:
	case err := <-outcome:
		r.Fatalf("the transaction loaded no page outside the lock, and ended with %v", err)
	}
	finish = sync.OnceValue(func() error {
		close(release)
		return <-outcome
	})
	r.Cleanup(func() { _ = finish() })
	if !r.mu.TryLock() {
		r.Fatal("the store is locked while the index is read")
	}
	r.mu.Unlock()
	return finish
}

func TestOthersGoOnWhileAViewWaitsForTheIndex(t *testing.T) {
	r := coldRig(t)
	var got []byte
	finish := r.blockLoad(func() (err error) {
		got, err = r.get("31/1000")
		return err
	})
	r.probe()
	r.set("31/1000", "newer")
	r.write(10)
	r.must(finish())
	if string(got) != "newer" {
		t.Errorf("the view saw %.20q", got)
	}
}

func TestAnUpdateThatWaitsForTheIndexShowsNothingAndLosesNothing(t *testing.T) {
	r := coldRig(t)
	r.set("count", "a")
	watch := r.Watch([]byte("half"))
	defer watch.Close()
	finish := r.blockLoad(func() error {
		return r.Update(func(tx *Tx) error {
			count, _, err := tx.Get([]byte("count"))
			tx.Put([]byte("count"), slices.Concat(count, []byte("c")))
			tx.Put([]byte("half"), []byte("done"))
			if !tx.Has([]byte("31/1000")) {
				t.Error("the update went on past a read that had not been made")
			}
			return err
		})
	})
	if half, err := r.get("half"); half != nil || err != nil || watch.Changed() {
		t.Fatalf("half an update shows: %q, %v", half, err)
	}
	r.set("count", "ab")
	r.must(r.sync())
	r.must(finish())
	r.model["count"], r.model["half"] = "abc", "done"
	r.verify()
}

func TestAPageThatWentWithItsTreeIsNoDamage(t *testing.T) {
	r := coldRig(t)
	finish := r.blockLoad(func() error {
		_, err := r.get("31/1000")
		return err
	})
	for key := range maps.Clone(r.model) {
		r.set(key, "rewritten")
	}
	r.must(errors.Join(r.sync(), r.flushIndex()))
	r.must(finish())
	if r.seen(report.EventIndexRebuilt) {
		t.Error("a sound index was rebuilt")
	}
}

func TestATransactionEndsEvenIfItsPagesNeverStayInTheCache(t *testing.T) {
	r := coldRig(t)
	loads := 0
	r.load = func(*index.Miss) error {
		loads++
		return nil
	}
	if got, err := r.get("31/1000"); err != nil || string(got) != r.model["31/1000"] || loads != maxStops {
		t.Errorf("got %.20q after %d loads: %v", got, loads, err)
	}
}

func TestExpectedKeysCostAFewStopsInAll(t *testing.T) {
	r := coldRig(t)
	keys := func(yield func([]byte) bool) {
		for i := 0; i < 2000 && yield(fmt.Appendf(nil, "31/%04d", i)); i += 20 {
		}
	}
	runs, found := 0, 0
	r.must(r.View(func(tx *Tx) error {
		runs, found = runs+1, 0
		tx.Expect(keys)
		for key := range keys {
			if tx.Has(key) {
				found++
			}
		}
		return nil
	}))
	if found != 100 || runs < 2 || runs > 5 {
		t.Errorf("%d runs found %d records", runs, found)
	}
}

func TestAPanicPassesThroughATransactionAndUndoesIt(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	defer func() {
		if got := recover(); got != "a bug" {
			t.Errorf("recovered %v", got)
		}
		r.verify()
	}()
	_ = r.Update(func(tx *Tx) error {
		tx.Put([]byte("half"), []byte("done"))
		panic("a bug")
	})
}
