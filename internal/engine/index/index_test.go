package index

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

// Long keys make a tall tree of few records.
func keyFor(i int) string { return fmt.Sprintf("%05d", i) + strings.Repeat("k", i%3*400) }

// apply sets the keys from first up to end, with odds of one in stride, or deletes them.
func apply(t *testing.T, x *Index, model map[string]string, r *rand.Rand, first, end, stride int, deleted bool) {
	var changes []journal.Change
	for i := first; i < end; i++ {
		if r.IntN(stride) != 0 {
			continue
		}
		key, value := keyFor(i), strings.Repeat(fmt.Sprint(r.Uint32()), r.IntN(4)+r.IntN(500)/499*2000)
		changes = append(changes, journal.Change{Key: []byte(key), Value: []byte(value), Deleted: deleted})
		if model[key] = value; deleted {
			delete(model, key)
		}
	}
	if err := x.Apply(changes); err != nil {
		t.Fatal(err)
	}
	x.Release()
}

func compare(t *testing.T, tree Tree, model map[string]string, from string) {
	t.Helper()
	var c Cursor
	err := c.Seek(tree, []byte(from))
	var size int64
	for _, key := range slices.Sorted(maps.Keys(model)) {
		size += int64(len(key) + len(model[key]) + 2)
		if key < from {
			continue
		}
		if err != nil || !c.Valid || string(c.Key) != key || string(c.Value) != model[key] {
			t.Fatalf("the cursor is at %.5s, not %.5s; error %v", c.Key, key, err)
		}
		err = c.Next()
	}
	value, ok, failure := tree.Get([]byte(from))
	want, exists := model[from]
	if err != nil || failure != nil || c.Valid || ok != exists || string(value) != want || tree.Bytes() != size {
		t.Fatalf("at %.5s: errors %v and %v, found %v, %d bytes for %d", from, err, failure, ok, tree.Bytes(), size)
	}
}

func TestTheTreeAgreesWithAMapAndLeavesNoPageBehind(t *testing.T) {
	const keys = 3000
	for seed := range uint64(3) {
		t.Logf("seed %d", seed)
		r, x, model := rand.New(rand.NewPCG(seed, 0)), New("", disk.VolumeID{}, nil), map[string]string{}
		apply(t, x, model, r, 0, keys, 1, false)
		if x.Tree().height < 2 {
			t.Fatalf("the tree's height is only %d", x.Tree().height)
		}
		pinned, unpin := x.Pin()
		then := maps.Clone(model)
		for range 60 {
			first := r.IntN(keys)
			apply(t, x, model, r, first, first+r.IntN(keys-first), 1+r.IntN(2)*r.IntN(100), r.IntN(2) == 0)
			compare(t, x.Tree(), model, keyFor(r.IntN(keys)))
		}
		x.cache = cache.New[uint64, *page](minCacheBytes)
		compare(t, pinned, then, "")
		unpin()
		apply(t, x, model, r, 0, keys, 1, true)
		compare(t, x.Tree(), model, "")
		if n := len(x.storage.waiting); n != 0 {
			t.Fatalf("an empty tree keeps %d pages", n)
		}
	}
}

func TestAMissingOrMisplacedPageIsNeverAnAnswer(t *testing.T) {
	x, model := New("", disk.VolumeID{}, nil), map[string]string{}
	apply(t, x, model, rand.New(rand.NewPCG(1, 0)), 0, 100, 1, false)
	for _, damage := range []func(){
		func() { x.storage.waiting[1] = x.storage.waiting[2] },
		func() { delete(x.storage.waiting, 1) },
	} {
		damage()
		x.cache = cache.New[uint64, *page](minCacheBytes)
		_, _, err := x.Tree().Get([]byte(keyFor(0)))
		for _, err := range []error{
			err,
			new(Cursor).Seek(x.Tree(), nil),
			x.Tree().Each(func(journal.Change) error { return nil }),
			x.Apply([]journal.Change{{Key: []byte(keyFor(0))}}),
		} {
			if !errors.Is(err, ErrDamaged) {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestACachedTreeNamesEachPageThatItLacks(t *testing.T) {
	x, model := New("", disk.VolumeID{}, nil), map[string]string{}
	apply(t, x, model, rand.New(rand.NewPCG(1, 0)), 0, 1000, 1, false)
	x.cache = cache.New[uint64, *page](minCacheBytes)
	tree := x.Tree().Cached()
	for range tree.height + 1 {
		_, _, err := tree.Get([]byte(keyFor(7)))
		miss, ok := errors.AsType[*Miss](err)
		if !ok || miss.Load() != nil {
			t.Fatalf("got %v", err)
		}
	}
	if value, _, err := tree.Get([]byte(keyFor(7))); err != nil || string(value) != model[keyFor(7)] {
		t.Errorf("with its pages loaded, got %q and %v", value, err)
	}
}

func FuzzReach(f *testing.F) {
	f.Add(encodeReach(1, journal.Mark{}))
	f.Add(bytes.Repeat([]byte{0xff}, 32))
	f.Fuzz(func(t *testing.T, p []byte) {
		if count, mark, ok := parseReach(p); ok && !bytes.HasPrefix(p, encodeReach(count, mark)) {
			t.Fatal("a mark does not survive encoding")
		}
	})
}

func FuzzPage(f *testing.F) {
	f.Add(s2.Encode(nil, journal.AppendChange(nil, journal.Change{Key: []byte("k"), Value: []byte("v")})))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x0f})
	f.Fuzz(func(t *testing.T, stored []byte) {
		var p page
		err := p.parse(stored)
		for i := 0; err == nil && i < len(p.starts); i++ {
			if !bytes.Equal(p.key(i), p.entry(i).Key) {
				t.Fatalf("entry %d has two keys", i)
			}
		}
	})
}
