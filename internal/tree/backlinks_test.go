package tree

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/names"
	"github.com/msrfs/msrfs/metadata"
)

func (f *fixture) onBytes(fn func(*engine.Tx)) {
	f.t.Helper()
	f.ok(f.store.Update(func(tx *metadata.Tx) error {
		fn((*engine.Tx)(tx))
		return nil
	}))
}

func (f *fixture) buildBacklinks() (steps int) {
	f.t.Helper()
	for done := false; !done; steps++ {
		var err error
		done, err = f.BuildBacklinks()
		f.ok(err)
	}
	return steps
}

func (f *fixture) wantPaths(ino Ino, limit int, want ...string) {
	f.t.Helper()
	got, err := f.Paths([]Ino{ino}, limit)
	if f.ok(err); !slices.Equal(got, want) {
		f.t.Fatalf("inode %d has the paths %q, want %q", ino, got, want)
	}
}

type modelName struct {
	dir  Ino
	name string
}

// nameModel has every name of a tree. It follows the changes that the tree accepts.
type nameModel map[modelName]Ino

func (m nameModel) paths(dir Ino, prefix string, into map[Ino][]string) map[Ino][]string {
	for n, ino := range m {
		if n.dir == dir {
			into[ino] = append(into[ino], prefix+n.name)
			m.paths(ino, prefix+n.name+"/", into)
		}
	}
	return into
}

func (m nameModel) change(f *fixture, random *rand.Rand) {
	inos := append(slices.Sorted(maps.Values(m)), Root)
	dirs := slices.DeleteFunc(slices.Clone(inos), func(ino Ino) bool { return f.attr(ino).Type() != syscall.S_IFDIR })
	pick := func() modelName { return modelName{dirs[random.IntN(len(dirs))], fmt.Sprint(random.IntN(5))} }
	a, b := pick(), pick()
	switch op := random.IntN(10); op {
	case 0, 1, 2:
		if attr, err := f.Create(a.dir, a.name, Node{Mode: []uint32{syscall.S_IFDIR, syscall.S_IFREG, syscall.S_IFREG}[op]}); err == nil {
			m[a] = attr.Ino
		}
	case 3, 4:
		if attr, err := f.Link(inos[random.IntN(len(inos))], a.dir, a.name); err == nil {
			m[a] = attr.Ino
		}
	case 5, 6:
		if f.Rename(a.dir, a.name, b.dir, b.name, 0) == nil && m[a] != m[b] {
			m[b] = m[a]
			delete(m, a)
		}
	case 7:
		if f.Rename(a.dir, a.name, b.dir, b.name, unix.RENAME_EXCHANGE) == nil {
			m[a], m[b] = m[b], m[a]
		}
	default:
		if f.Unlink(a.dir, a.name) == nil || f.Rmdir(a.dir, a.name) == nil {
			delete(m, a)
		}
	}
}

func TestBacklinksFollowEveryChangeOfNamesEvenWhileTheyAreBuilt(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			f, model, random := newFixture(t), nameModel{}, rand.New(rand.NewPCG(seed, 0))
			check := func() {
				f.ok(f.CheckBacklinks())
				for ino, paths := range model.paths(Root, "", map[Ino][]string{}) {
					slices.Sort(paths)
					f.wantPaths(ino, 100, paths...)
				}
			}
			for step := range 400 {
				if model.change(f, random); step == 150 {
					f.ok(f.DropBacklinks())
				}
				if random.IntN(2) == 0 {
					f.ok(errorOf(f.BuildBacklinks()))
				}
				if f.ok(f.CheckBacklinks()); step%10 == 0 {
					check()
				}
			}
			equal(t, "whether the backlinks are built", f.BacklinksDone(), true)
			check()
		})
	}
}

func TestPathsReadsNoDirectoryOnceBacklinksAreBuilt(t *testing.T) {
	f := newFixture(t)
	dir := f.mkdir(Root, "dir")
	file := f.create(dir, "name 0", 0o600)
	want := []string{"dir/name 0"}
	for i := range 2 * backlinkPage {
		f.ok(errorOf(f.Link(file, dir, fmt.Sprint("name ", i+1))))
		want = append(want, fmt.Sprint("dir/name ", i+1))
	}
	slices.Sort(want)
	f.ok(f.DropBacklinks())
	f.stepExtents = 40
	equal(t, "the count of steps for 130 names, at ten each", f.buildBacklinks(), 14)

	// A pass over the directories fails at this key, which comes before all of them.
	f.onBytes(func(tx *engine.Tx) { tx.Put(fields.FileKey(fields.Entry, 0, 1, 1), nil) })
	f.wantPaths(file, 1000, want...)
	some, err := f.Paths([]Ino{file, dir}, 3)
	f.ok(err)
	equal(t, "the count of paths within a limit", len(some), 3)
	f.ok(f.DropBacklinks())
	f.fails(errorOf(f.Paths([]Ino{file}, 1)), fields.ErrMalformed)
}

func TestAWrongOrMissingBacklinkMisleadsNobody(t *testing.T) {
	f := newFixture(t)
	f.buildBacklinks()
	dir := f.mkdir(Root, "dir")
	file, other := f.create(dir, "file", 0o600), f.create(dir, "other", 0o600)
	backlinkOf := func(tx *engine.Tx, ino Ino) names.Backlink {
		places, err := names.Of(tx, uint64(ino), names.Place{}, 1)
		f.ok(err)
		return names.Backlink{Ino: uint64(ino), Place: places[0]}
	}
	check := func(harm string) {
		t.Helper()
		if f.wantPaths(file, 10, "dir/file"); f.CheckBacklinks() == nil {
			t.Errorf("the check passes a backlink that is %s", harm)
		}
	}
	var wrong names.Backlink
	f.onBytes(func(tx *engine.Tx) {
		wrong = names.Backlink{Ino: uint64(file), Place: backlinkOf(tx, other).Place}
		names.Add(tx, wrong)
	})
	check("wrong")
	f.onBytes(func(tx *engine.Tx) {
		names.Remove(tx, wrong)
		names.Remove(tx, backlinkOf(tx, file))
		names.Remove(tx, backlinkOf(tx, dir))
	})
	check("missing")
}
