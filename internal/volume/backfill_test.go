package volume

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/names"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

func (r *rig) backfillProgress() (p names.Progress) {
	r.Helper()
	r.check(r.engine().View(func(tx *engine.Tx) (err error) {
		p, err = names.GetProgress(tx)
		return err
	}))
	return p
}

func TestANewVolumeNeedsNoBackfill(t *testing.T) {
	r := newRig(t, 3, 2, 1, roomy)
	if jobs := r.planBackfill(); len(jobs) > 0 || !r.Tree().BacklinksDone() {
		t.Fatalf("the progress is %+v, and the jobs are %+v", r.backfillProgress(), jobs)
	}
}

func TestTheBackfillResumesAndEndsWhileADamagedFileKeepsItsNames(t *testing.T) {
	const moreThanASlice = 17_000
	r := newRig(t, 3, 2, 1, roomy)
	r.append("victim", 256<<10)
	for i := range moreThanASlice {
		r.ino(fmt.Sprint(i))
	}
	// The root's names come first, so this one is beyond the first slice.
	dir, err := r.Tree().Create(tree.Root, "dir", tree.Node{Mode: syscall.S_IFDIR | 0o700})
	r.check(err)
	_, err = r.Tree().Link(r.ino("victim"), dir.Ino, "alias")
	r.check(err)
	r.waitFor(report.Healthy)
	in, holders := r.onlySegment()
	r.breakLastBlock(holders[0], in)
	r.world.Unplug(holders[1])
	r.check(r.StartScrub(0))
	r.waitFor(report.Damaged)

	// A new mount has not yet named any file.
	namedAfterAPowerCut := func(when string) {
		t.Helper()
		r.check(r.Sync())
		r.world.PowerCut()
		_ = r.Close() // its disks are gone
		r.world.Restart()
		r.open(r.paths...)
		r.check(r.Tree().CheckBacklinks())
		if got := r.Status().DamagedFiles; !slices.Equal(got, []string{"dir/alias", "victim"}) {
			t.Fatalf("%s the backfill, the damaged files are %q", when, got)
		}
	}
	r.check(r.Tree().DropBacklinks())
	namedAfterAPowerCut("before")

	for r.backfillProgress() == (names.Progress{}) && r.Step() {
	}
	halfway := r.backfillProgress()
	namedAfterAPowerCut("during")
	if now := r.backfillProgress(); now != halfway || now.Done || now.Last.Dir == 0 {
		t.Fatalf("a slice came to %+v, and the next mount has %+v", halfway, now)
	}

	r.waitFor(report.Damaged)
	namedAfterAPowerCut("after")
	if jobs := r.planBackfill(); len(jobs) > 0 || !r.Tree().BacklinksDone() {
		t.Fatalf("after waiting, the progress is %+v", r.backfillProgress())
	}
}

func TestTheBackfillWaitsForRoomWithoutFailing(t *testing.T) {
	r := newRig(t, 3, 2, 1, 16<<20)
	r.namesWithoutBacklinks()
	for r.tryAppend("filler", 64<<10) == nil {
	}
	if r.waitFor(report.Healthy); r.Tree().BacklinksDone() {
		t.Fatal("the backlinks took the last room")
	}
	r.remove("filler")
	if r.waitFor(report.Healthy); !r.Tree().BacklinksDone() {
		t.Fatal("there is room, and the backlinks are not built")
	}
	r.wantPath("file 699")
}
