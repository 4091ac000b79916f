package volume

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
)

func TestAQuietSideSaysHowToBeRidOfSegmentsThatItCannotRebuild(t *testing.T) {
	r := newRig(t, 6, 2, 1, fake.DefaultCapacity)
	r.append("dead", 2<<20)
	r.settle(report.Healthy)
	r.remove("dead")
	r.check(r.Sync())
	r.world.Kill()
	_ = r.Close() // its disks are gone
	r.world.Restart()

	r.alone(r.paths[:2], true, r.healByChangingAFile)
}

func TestAQuietSideHealsThoughADiskIsAwayWhileAnotherIsReplaced(t *testing.T) {
	r := newRig(t, 4, 2, 2, fake.DefaultCapacity)
	r.append("a", 2<<20)
	r.check(r.Close())
	r.spareAfter = time.Nanosecond
	r.open(r.paths...)
	r.world.Wipe(r.paths[0])
	r.settle(report.Healthy)
	// Were the new disk given the unplugged one's shards, it would take a deletion to go on.
	r.world.Unplug(r.paths[1])
	r.world.Wipe(r.paths[2])
	r.settle(report.Degraded)
	r.world.Replug(r.paths[1])
	r.settle(report.Healthy)
}

// healByChangingAFile demands that status advises it, and that it works.
func (r *rig) healByChangingAFile() {
	r.Helper()
	s := r.settle(report.Degraded)
	if !slices.ContainsFunc(s.Advice, func(step report.Step) bool { return strings.Contains(step.Why, "change any file") }) {
		r.Fatalf("the advice is %+v", s.Advice)
	}
	r.append("new", 1)
	r.settle(report.Healthy)
}
