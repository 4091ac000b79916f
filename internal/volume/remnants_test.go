package volume

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

func TestAQuietSideSaysHowToBeRidOfSegmentsThatItCannotRebuild(t *testing.T) {
	r := newRig(t, 6, 2, 1, fake.DefaultCapacity)
	r.append("dead", 2<<20)
	r.waitFor(report.Healthy)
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
	r.waitFor(report.Healthy)
	// Were the new disk given the unplugged one's shards, it would take a deletion to go on.
	r.world.Unplug(r.paths[1])
	r.world.Wipe(r.paths[2])
	r.waitFor(report.Degraded)
	r.world.Replug(r.paths[1])
	r.waitFor(report.Healthy)
}

func TestAQuietSideSaysHowToBeRidOfACopyThatStopsItsRebuild(t *testing.T) {
	r := newRig(t, 4, 2, 2, fake.DefaultCapacity)
	r.append("a", 1<<20)
	r.waitFor(report.Healthy)
	extra := diskPath(4)
	r.world.Add(extra, fake.DefaultCapacity)
	r.check(r.Add([]string{extra}, false))
	r.waitFor(report.Healthy)
	r.check(r.Close())
	r.copyShards(r.paths[0], extra)
	r.world.Unplug(r.paths[2])
	r.world.Unplug(r.paths[3])
	advised := func() bool { return advisesChangingAFile(r.waitFor(report.Degraded)) }

	r.open(r.paths[0], r.paths[1], extra)
	if advised() {
		t.Error("no job has stopped, and yet a change of files is advised")
	}
	r.check(r.Close())

	// The absent disks' slots are now due to move, and the only disk for them has the copies.
	r.spareAfter = time.Nanosecond
	r.open(r.paths[0], r.paths[1], extra)
	if !advised() {
		t.Errorf("the advice is %+v", r.Status().Advice)
	}
	r.append("new", 1)
	if advised() || r.Status().Tolerates != 1 {
		t.Errorf("after a change of files: %+v", r.Status())
	}
}

func (r *rig) copyShards(from, to string) {
	r.Helper()
	b, err := r.world.Open(to, false)
	r.check(err)
	for _, f := range r.world.Files(from) {
		if strings.HasPrefix(f.Name, segment.Dir+"/") {
			r.check(errors.Join(b.Create(f.Name), b.WriteAt(f.Name, r.world.ReadFile(from, f.Name), 0), b.Sync(f.Name)))
		}
	}
	r.check(errors.Join(b.SyncDir(segment.Dir), b.Close()))
}

func advisesChangingAFile(s report.Status) bool {
	return slices.ContainsFunc(s.Advice, func(step report.Step) bool { return strings.Contains(step.Why, "change any file") })
}

// healByChangingAFile demands that status advises it, and that it works.
func (r *rig) healByChangingAFile() {
	r.Helper()
	s := r.waitFor(report.Degraded)
	if !advisesChangingAFile(s) {
		r.Fatalf("the advice is %+v", s.Advice)
	}
	r.append("new", 1)
	r.waitFor(report.Healthy)
}
