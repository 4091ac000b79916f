package volume

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/tree"
)

// namesWithoutBacklinks makes enough files for several steps, and leaves their records as
// format 1 has them.
func (r *rig) namesWithoutBacklinks() {
	for i := range 700 {
		r.ino(fmt.Sprint("file ", i))
	}
	r.check(r.Tree().DropBacklinks())
	r.check(r.Sync())
}

func (r *rig) stepBacklinks() (done bool) {
	r.Helper()
	done, err := r.Tree().BuildBacklinks()
	r.check(err)
	r.check(r.Sync())
	return done
}

func (r *rig) wantPath(name string) {
	r.Helper()
	r.check(r.Tree().CheckBacklinks())
	paths, err := r.Tree().Paths([]tree.Ino{r.ino(name)}, 10)
	if r.check(err); !slices.Equal(paths, []string{name}) {
		r.Fatalf("the paths of %q are %q", name, paths)
	}
}

func TestBuildingBacklinksGoesOnAfterEachPowerCut(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.namesWithoutBacklinks()
	steps := 1
	for ; !r.stepBacklinks() && steps < 10; steps++ {
		_, err := r.Tree().BuildBacklinks() // never committed
		r.check(err)
		r.world.PowerCut()
		_ = r.Close() // its disks are gone
		r.world.Restart()
		r.open(r.paths...)
		r.wantPath("file 699")
	}
	if r.wantPath("file 0"); steps != 3 || !r.Tree().BacklinksDone() {
		t.Fatalf("700 names took %d committed steps", steps)
	}
}

func TestASideThatOnlyBuiltBacklinksYields(t *testing.T) {
	r := newRig(t, 4, 2, 2, 64<<20)
	r.namesWithoutBacklinks()
	r.check(r.Close())
	for i, side := range [][]string{r.paths[:2], r.paths[2:]} {
		for _, path := range r.paths {
			if !slices.Contains(side, path) {
				r.world.Unplug(path)
			}
		}
		if r.open(side...); i == 0 {
			for !r.stepBacklinks() {
			}
		} else {
			r.ino("later")
		}
		r.check(r.Close())
		for _, path := range r.paths {
			if !slices.Contains(side, path) {
				r.world.Replug(path)
			}
		}
	}
	r.open(r.paths...)
	_, err := r.Tree().Lookup(tree.Root, "later")
	r.check(err)
	r.wantPath("file 1")
}

func TestASalvageLeavesNoWrongBacklink(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.ino("first")
	r.check(r.Sync())
	// The commit that is lost removes a backlink, and the next gives its place to another file.
	r.check(r.Tree().Rename(tree.Root, "first", tree.Root, "the lost name", 0))
	r.check(r.Sync())
	_, err := r.Tree().Create(tree.Root, "first", tree.Node{Mode: syscall.S_IFREG | 0o600})
	r.check(err)
	r.check(r.Close())
	r.scrambleAt("the lost name")
	r.check(r.tryDamaged(false, true, ""))
	for r.wantPath("first"); !r.stepBacklinks(); {
	}
	r.wantPath("first")
}
