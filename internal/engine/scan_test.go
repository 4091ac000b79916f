package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
)

// layeredRig has records in the index, and changes to them in the overlay.
func layeredRig(t *testing.T) *storeRig {
	r := newStoreRig(t, 1, Options{Manual: true})
	r.write(3000)
	r.must(r.flushIndex())
	r.must(r.change(1000, nil))
	return r
}

func TestARangeHasItsStartAndNotItsEnd(t *testing.T) {
	r := layeredRig(t)
	all := slices.Sorted(maps.Keys(r.model))
	for range 200 {
		from, to := r.randomKey(), r.randomKey()
		var got []string
		r.must(r.View(func(tx *Tx) error {
			got = nil
			return tx.ScanRange([]byte(from), []byte(to), func(key, _ []byte) (bool, error) {
				got = append(got, string(key))
				return true, nil
			})
		}))
		want := slices.DeleteFunc(slices.Clone(all), func(key string) bool { return key < from || key >= to })
		if !slices.Equal(got, want) {
			t.Fatalf("from %s to %s there are %d keys, not %d", from, to, len(want), len(got))
		}
	}
}

func TestPagesCoverEveryRecordOnce(t *testing.T) {
	r := layeredRig(t)
	var got []string
	r.must(r.EachPage(nil, func(page []Record) (bool, error) {
		if len(page) > PageRecords {
			t.Errorf("a page has %d records", len(page))
		}
		for _, record := range page {
			got = append(got, string(record.Key))
		}
		return true, nil
	}))
	if want := slices.Sorted(maps.Keys(r.model)); !slices.Equal(got, want) {
		t.Errorf("the pages have %d keys, not %d", len(got), len(want))
	}
}

func TestNearStepsOverAFewTombstonesAndStaysInItsPrefix(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	key := func(i int) []byte { return fmt.Appendf(nil, "k%02d", i) }
	for i := range 40 {
		r.set(string(key(i)), "value")
	}
	r.set("later", "value")
	r.must(errors.Join(r.sync(), r.flushIndex()))
	r.must(r.Update(func(tx *Tx) error {
		for i := range 20 {
			tx.Delete(key(i))
		}
		for from, want := range map[int]string{3: "", 4: "k20", 25: "k25", 40: ""} {
			if got, ok, err := tx.Near([]byte("k"), key(from)); string(got.Key) != want || ok != (want != "") || err != nil {
				t.Errorf("near %d is %q, not %q: %v", from, got.Key, want, err)
			}
		}
		return nil
	}))
}

func TestAWatchSeesOnlyKeptChangesUnderItsPrefix(t *testing.T) {
	r := newStoreRig(t, 1, Options{Manual: true})
	watch, before := r.Watch([]byte("0")), r.Changes()
	if r.change(100, errors.New("refused")) == nil || r.sync() != nil || r.Changes() != before {
		t.Fatal("a refused update or an empty one counts as a change")
	}
	if r.set("1", "other"); watch.Changed() || r.Changes() != before+1 {
		t.Fatalf("changed: %v, after %d changes", watch.Changed(), r.Changes()-before)
	}
	if r.set("01", "watched"); !watch.Changed() {
		t.Fatal("a change went unseen")
	}
	watch.Reset()
	watch.Close()
	if r.set("01", "again"); watch.Changed() {
		t.Fatal("a closed watch still sees changes")
	}
}
