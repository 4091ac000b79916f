package repair_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

const formerPath = "/fake/former"

// withFormer returns an unmounted 2+1 volume whose third disk was rebuilt onto a fourth.
// The third, with all its shards, is at formerPath and is not named.
func withFormer(t *testing.T) *rig {
	r := newRig(t, 3, 2, 1)
	r.put("a", 5*shardBytes)
	r.waitForQuiet()
	r.world.Copy(at(2), formerPath)
	r.world.Unplug(at(2))
	r.work()
	r.check(r.Replace(at(2), r.blank(3)))
	r.waitForQuiet()
	r.unmount()
	r.paths[2] = at(3)
	return r
}

func TestADiskReplacedLongAgoIsReadBlockByBlock(t *testing.T) {
	r := withFormer(t)
	r.world.Unplug(at(0))
	r.rot(at(3), 0)
	r.rot(formerPath, 1)
	for name := range r.shards(formerPath) {
		r.world.FlipBit(formerPath, name, 0)
	}
	r.paths = append(r.paths, formerPath)
	before := r.shards(formerPath)
	r.mount()
	r.verify()
	r.check(r.Replace(at(0), r.blank(4)))
	r.check(r.StartScrub(0))
	r.waitFor(report.Healthy)
	r.unmount()
	if !r.shards(formerPath).equal(before) {
		t.Error("the former disk was written to")
	}
	r.world.Unplug(at(1))
	r.paths = []string{at(3), at(4)}
	r.open(true)
	r.verify()
}

func TestLostRangesAreTriedAgainWhenASourceAppears(t *testing.T) {
	r := withFormer(t)
	r.rot(at(0), 0)
	r.rot(at(3), 0)
	r.mount()
	r.check(r.StartScrub(0))
	r.waitFor(report.Damaged)
	r.unmount()
	r.paths = append(r.paths, formerPath)
	r.open(true)
	if s := r.Status(); s.DamagedCount > 0 {
		t.Errorf("a read-only mount with the source calls %v damaged", s.DamagedFiles)
	}
	r.unmount()
	r.mount()
	r.waitFor(report.Healthy)
	r.verify()
}

func TestAFormerMemberThatIsTakenBackKeepsItsShards(t *testing.T) {
	for _, replaced := range []string{at(3), at(0)} {
		t.Run("in place of "+replaced, func(t *testing.T) {
			r := withFormer(t)
			r.world.Unplug(at(0))
			r.world.Unplug(at(3))
			before := r.shards(formerPath)
			r.mount()
			r.check(r.Replace(replaced, formerPath))
			s := r.waitFor(report.Degraded)
			r.verify()
			if written := r.world.Counters(formerPath).BlockWrittenBytes; written > 0 || !r.shards(formerPath).equal(before) || setAside(s) > 0 {
				t.Errorf("%d bytes were written to it: %+v", written, s)
			}
			other := map[string]string{at(0): at(3), at(3): at(0)}[replaced]
			r.check(r.Replace(other, r.blank(4)))
			r.waitForQuiet()
		})
	}
}

func TestACopyGoesOnlyOnceTheRecordedShardReadsBackWhole(t *testing.T) {
	r := withFormer(t)
	want := r.shards(at(3))
	// The copies are all that can mend these.
	r.rot(at(0), 0)
	r.rot(at(3), 0)
	r.mount()
	r.check(r.Add([]string{formerPath}, true))
	r.waitForQuiet()
	if len(r.shards(formerPath)) > 0 || !r.shards(at(3)).equal(want) {
		t.Errorf("%d copies are left, or the recorded shards were not healed from them", len(r.shards(formerPath)))
	}
}

func TestCopiesStayWhileTheRecordedDiskIsAway(t *testing.T) {
	r := withFormer(t)
	r.world.Unplug(at(3))
	before := r.shards(formerPath)
	r.mount()
	r.check(r.Add([]string{formerPath}, true))
	if s := r.waitFor(report.Degraded); !r.shards(formerPath).equal(before) || setAside(s) > 0 {
		t.Fatalf("the copies were touched, or raised an alarm: %+v", s)
	}
	r.world.Unplug(at(0))
	r.work()
	r.verify()
}

func TestAFaultedOrOfflineDiskIsReadAndCopied(t *testing.T) {
	for name, sideline := range map[string]func(r *rig){
		"read-only": func(r *rig) {
			r.world.SetReadOnly(at(1), true)
			r.put("b", 1)
		},
		"offline": func(r *rig) { r.check(r.Offline(at(1))) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, 2, 1)
			r.put("a", 5*shardBytes)
			r.waitForQuiet()
			want := r.shards(at(1))
			sideline(r)
			r.world.Unplug(at(0))
			r.work()
			r.verify()
			if s := r.Status(); s.DamagedCount > 0 {
				t.Errorf("status calls %v damaged", s.DamagedFiles)
			}
			r.check(r.Replace(at(1), r.blank(3)))
			r.waitFor(report.Degraded)
			got := r.shards(at(3))
			if maps.DeleteFunc(got, func(name string, _ []byte) bool { return want[name] == nil }); !got.equal(want) {
				t.Error("the new disk's shards are not the old one's")
			}
			r.check(r.Replace(at(0), r.blank(4)))
			r.waitFor(report.Healthy)
			r.verify()
		})
	}
}

// A move writes the shard, syncs it, commits, and only then deletes the old one. With a
// second disk lost, any other order costs data at some point.
func TestAMoveCutShortAtAnyPointLosesNothingAndLeavesNothing(t *testing.T) {
	for point, ended := 1, false; !ended; point++ {
		t.Run(fmt.Sprint(point), func(t *testing.T) {
			r := newRig(t, 3, 2, 1)
			r.put("a", shardBytes)
			r.waitForQuiet()
			want := r.shards(at(2))
			r.check(r.Replace(at(2), r.blank(3)))
			r.paths = append(r.paths, at(3))
			r.world.PowerCutAt(point)
			r.work()
			ended = !r.world.Down()
			r.crash(r.world.PowerCut)
			r.world.Unplug(at(0))
			r.open(true)
			r.verify()
			r.unmount()
			r.world.Replug(at(0))
			r.mount()
			s := r.waitFor(report.Healthy)
			if setAside(s) > 0 || !r.shards(at(3)).equal(want) || len(r.shards(at(2))) > 0 {
				t.Errorf("the move is not complete: %+v", s)
			}
		})
		ended = ended || t.Failed()
	}
}

func TestADiskThatIsDismissedKeepsWhatIsSetAside(t *testing.T) {
	r, _, _ := rollBack(t, rollbacks["to an earlier mount"])
	aside := setAside(r.waitFor(report.Healthy)) / 3
	r.check(r.Replace(at(2), r.blank(3)))
	if s := r.waitFor(report.Healthy); len(s.Disks) != 3 || len(r.shards(at(2))) != aside {
		t.Errorf("the old disk has %d shards, want %d: %+v", len(r.shards(at(2))), aside, s)
	}
}

func TestARebuildThatCannotFinishStopsAndSaysWhy(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 5*shardBytes)
	r.waitForQuiet()
	r.rot(at(0), 0)
	r.world.Unplug(at(2))
	r.work()
	r.check(r.Replace(at(2), r.blank(3)))
	if s := r.waitFor(report.Damaged); len(s.Problems) == 0 || setAside(s) > 0 {
		t.Fatalf("status is %+v", s)
	}
	r.world.Replug(at(2))
	r.waitFor(report.Healthy)
	r.verify()
}

func TestShardsThatWerePutBackOnTheWrongDisksAreReadAndHealed(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 5*shardBytes)
	r.unmount()
	want := r.allShards()
	r.plant(snapshot{at(0): want[at(1)], at(1): want[at(0)]})
	r.mount()
	r.verify()
	r.check(r.StartScrub(0))
	if r.waitFor(report.Healthy); !r.allShards().equal(want) {
		t.Error("the shards are not as they were")
	}
}

func TestADiskIsReadTheMomentThatItIsFaulted(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 5*shardBytes)
	r.waitForQuiet()
	r.write("b", 1)
	r.world.Unplug(at(0))
	r.world.SetReadOnly(at(1), true)
	if r.Sync() == nil {
		t.Fatal("one disk took a commit")
	}
	r.verify()
}

func TestTheOldCopyOfAShardGoesWithTheMoveAndNeedsNoSweep(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 8*shardBytes)
	r.waitFor(report.Healthy)
	total := len(r.shards(at(0)))
	r.check(r.Replace(at(0), r.blank(3)))
	for r.Step() {
		if old, moved := len(r.shards(at(0))), len(r.shards(at(3))); old+moved != total {
			t.Fatalf("of %d shards, %d have moved and %d are still on the old disk", total, moved, old)
		}
	}
	if moved := len(r.shards(at(3))); moved != total {
		t.Fatalf("%d of %d shards moved", moved, total)
	}
}

func TestAReplacementTakesItsOwnDisksSlotAndNotAnAbsentOnes(t *testing.T) {
	r := newRig(t, 4, 2, 2)
	r.put("a", 4*shardBytes)
	r.waitFor(report.Healthy)
	want := r.shards(at(3))
	r.unmount()
	r.spareAfter = time.Nanosecond
	r.world.Unplug(at(0))
	r.world.Wipe(at(3))
	r.mount()
	r.waitFor(report.Degraded)
	if !r.shards(at(3)).equal(want) {
		t.Error("the new disk's shards are not those of the disk that it replaces")
	}
}
