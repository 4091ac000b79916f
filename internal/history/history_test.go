package history

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// The keys are attributes, of which one name is the start of another.
func TestEverySnapshotReadsAndListsAsItsMomentWhicheverAreDeleted(t *testing.T) {
	for seed := range uint64(30) {
		r, store := rand.New(rand.NewPCG(seed, 0)), engine.InMemory()
		live, moments := map[string]string{}, map[Snapshot]map[string]string{}
		pick := func() Snapshot {
			return slices.SortedFunc(maps.Keys(moments), func(a, b Snapshot) int { return cmp.Compare(a.Number, b.Number) })[r.IntN(len(moments))]
		}
		var purging []Number
		for step := range 400 {
			if err := store.Update(func(tx *engine.Tx) (err error) {
				key := append(fields.FileKey(fields.Xattr, 1), []string{"a", "a\x01", "ab", "b", "c", "d"}[r.IntN(1+int(seed)%6)]...)
				switch n := r.IntN(20); {
				case n < 7:
					live[string(key)] = fmt.Sprint(step)
					Set(tx, key, []byte(live[string(key)]))
				case n < 10:
					delete(live, string(key))
					Unset(tx, key)
				case n < 16:
					s, err := Create(tx, Snapshot{Name: fmt.Sprint(step), Created: time.Unix(1, 0)})
					moments[s] = maps.Clone(live)
					return err
				case n < 18 && len(moments) > 0:
					s := pick()
					delete(moments, s)
					purging = append(purging, s.Number)
					return Delete(tx, s)
				case len(purging) > 0:
					i := r.IntN(len(purging))
					var next Item
					if next, err = Purge(tx, purging[i], ItemOf(0)); next == nil {
						purging = slices.Delete(purging, i, i+1)
					}
				}
				return err
			}); err != nil {
				t.Fatal(err)
			}
			if len(moments) > 0 {
				a, b := pick(), pick()
				compare(t, seed, store, a, b, moments[a], moments[b])
			}
		}
	}
}

func compare(t *testing.T, seed uint64, store *engine.Store, a, b Snapshot, want, other map[string]string) {
	t.Helper()
	got, listed := map[string]string{}, map[string]bool{}
	err := store.View(func(tx *engine.Tx) error {
		return Scan(tx, fields.FileKey(fields.Xattr, a.Ino(1)), nil, func(key, value []byte) (bool, error) {
			read, _, err := Read(tx, key)
			got[string(withIno(key, 1))] = string(value)
			return bytes.Equal(read, value), err
		})
	})
	for walk := NewWalk(store, a, b, 0); err == nil; {
		var item Item
		if item, err = walk.Next(1); item == nil {
			break
		}
		listed[string(item.key())] = true
	}
	if err != nil || !maps.Equal(got, want) {
		t.Fatalf("seed %d: snapshot %d has %q, want %q: %v", seed, a.Number, got, want, err)
	}
	for key, value := range want {
		if other[key] != value && !listed[key] {
			t.Fatalf("seed %d: %q differs between %d and %d, and is not listed", seed, key, a.Number, b.Number)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(tableKey(1), Snapshot{Name: "n", Created: time.Unix(1, 2)}.encode())
	f.Add(oldKey(fields.FileKey(fields.Extent, 2, 9), 1), []byte{1, 0, 4, 7, 3})
	f.Fuzz(func(t *testing.T, k, value []byte) {
		if s, err := decodeSnapshot(k, value); err == nil {
			if again, err := decodeSnapshot(k, s.encode()); err != nil || again != s {
				t.Fatalf("%+v reads back as %+v, %v", s, again, err)
			}
		}
		if key, n, ok := splitOldKey(k); ok {
			if ref := referenceOf(key, n, value); ref.Address.Length > 0 && referenceOf(key, n, withExtent(key, value, ref.Address)) != ref {
				t.Fatalf("%+v does not survive being written again", ref)
			}
		}
		_ = engine.InMemory().Update(func(tx *engine.Tx) error {
			for _, key := range [][]byte{newestKey, rewriteKey, basesKey(disk.VolumeID{})} {
				tx.Put(key, value)
			}
			_, _, _ = RewriteOf(tx)
			_, err := AllBases(tx)
			return err
		})
	})
}
