package repair_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
)

// emptied demands that no shard outlives the files.
func (r *rig) emptied() {
	r.Helper()
	for _, name := range []string{"a", "b", "c"} {
		_ = r.Tree().Unlink(tree.Root, name) // a crash may have taken it
	}
	clear(r.files)
	r.waitForQuiet()
	for path, shards := range r.allShards() {
		if len(shards) > 0 {
			r.Fatalf("%s still holds %v", path, slices.Collect(maps.Keys(shards)))
		}
	}
}

func TestACrashAtAnyPointLeavesNothingBehindAndRaisesNoAlarm(t *testing.T) {
	for point, ended := 1, false; !ended; point += 3 {
		t.Run(fmt.Sprint(point), func(t *testing.T) {
			r := newRig(t, 3, 2, 1)
			a, b := r.ino("a"), r.ino("b")
			if point%2 == 0 {
				r.world.KillAt(point)
			} else {
				r.world.PowerCutAt(point)
			}
			// Any of these may be the call that the crash cuts short.
			_, _ = r.Tree().Write(a, make([]byte, shardBytes*3/2), 0, 0)
			_ = r.Sync()
			_, _ = r.Tree().Write(b, make([]byte, 3*shardBytes), 0, 0)
			_ = r.Sync()
			_, _ = r.Tree().Unlink(tree.Root, "a"), r.Tree().Unlink(tree.Root, "b")
			_ = r.Wait(t.Context())
			ended = !r.world.Down()
			r.crash(r.world.PowerCut)
			r.mount()
			r.waitForQuiet()
			r.emptied()
		})
		ended = ended || t.Failed()
	}
}

func TestShardsFreedWhileTheirDiskWasAwayGoWhenItReturns(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 5*shardBytes)
	r.world.Unplug(at(2))
	r.remove("a")
	// More mounts write than a disk has notes for.
	for range 130 {
		r.put("b", 1)
		r.remove("b")
		r.waitFor(report.Degraded)
		r.unmount()
		r.mount()
	}
	r.world.Replug(at(2))
	r.emptied()
}

// rollbacks are ways for a journal to lack the commits of the file "b". Each returns the
// journals from before those.
var rollbacks = map[string]func(r *rig) snapshot{
	"to an earlier mount": func(r *rig) snapshot {
		r.unmount()
		before := r.journals()
		r.mount()
		r.put("b", 5*shardBytes)
		return before
	},
	"to the middle of a mount": func(r *rig) snapshot {
		before := r.journals()
		r.put("b", 5*shardBytes)
		return before
	},
	"by one commit to the same segment": func(r *rig) snapshot {
		before := r.journals()
		r.put("b", shardBytes/2)
		return before
	},
	"to where the segment is dead": func(r *rig) snapshot {
		r.remove("a")
		r.check(r.Sync())
		before := r.journals()
		r.put("b", shardBytes/2)
		return before
	},
}

// rollBack mounts records that lack the file "b", and returns those that have it.
func rollBack(t *testing.T, history func(*rig) snapshot) (r *rig, later snapshot, b []byte) {
	r = newRig(t, 3, 2, 1)
	r.put("a", 3*shardBytes)
	before := history(r)
	r.crash(r.world.Kill)
	later, b = r.journals(), r.files["b"]
	delete(r.files, "b")
	r.plant(before)
	r.mount()
	return r, later, b
}

func TestShardsOfAHistoryThatTheRecordsLackAreKeptUntilItIsBack(t *testing.T) {
	for name, history := range rollbacks {
		t.Run(name, func(t *testing.T) {
			r, later, b := rollBack(t, history)
			for range 2 {
				r.check(r.StartScrub(0))
				if s := r.waitFor(report.Healthy); setAside(s) == 0 || len(s.Problems) == 0 || !r.LacksCommits() {
					t.Fatalf("nothing is reported: %+v", s)
				}
				r.verify()
				r.put("c", 10)
				r.unmount()
				r.mount()
			}
			r.unmount()
			r.plant(later)
			r.files = map[string][]byte{"b": b}
			r.open(true)
			r.verify()
		})
	}
}

func TestDiscardDeletesWhatIsSetAsideAndNoMore(t *testing.T) {
	for name, history := range rollbacks {
		t.Run(name, func(t *testing.T) {
			r, _, _ := rollBack(t, history)
			s := r.waitFor(report.Healthy)
			if got := s.Findings[0].Steps[0].Command; !slices.Equal(got, []string{"discard", report.MountPoint, s.Findings[0].Disk}) {
				t.Fatalf("status advises %q", got)
			}
			r.check(r.Discard(at(0)))
			if got := setAside(r.Status()); got != setAside(s)*2/3 {
				t.Fatalf("%d of %d shards are left after one disk of three", got, setAside(s))
			}
			r.check(r.Discard(""))
			r.crash(r.world.PowerCut)
			r.mount()
			r.waitForQuiet()
			r.emptied()
		})
	}
}

func TestAShardThatNoMountAccountsForIsKept(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", shardBytes)
	r.unmount()
	data := r.world.ReadFile(at(0), r.newest(at(0)))
	strays := contents{segment.ID(1).FileName(): data, segment.ID(1 << 62).FileName(): data}
	r.plant(snapshot{at(0): strays})
	for _, readOnly := range []bool{true, false} {
		r.open(readOnly)
		if s := r.waitFor(report.Healthy); setAside(s) != len(strays) || r.LacksCommits() || len(r.shards(at(0))) != len(strays)+1 {
			t.Fatalf("read-only %v: %+v", readOnly, s)
		}
		r.unmount()
	}
}

func TestWithNoNoteOfItsMountTheEndOfAShardGoesOnlyIfItHoldsNoBlock(t *testing.T) {
	r, _, _ := rollBack(t, rollbacks["by one commit to the same segment"])
	r.unmount()
	name := r.newest(at(0))
	for _, path := range r.paths {
		r.world.DeleteFile(path, segment.ProgressFile)
	}
	before := r.allShards()
	r.mount()
	if s := r.waitFor(report.Healthy); setAside(s) != 3 || r.world.ReadFile(at(0), name) == nil || len(r.shards(at(0))[name]) != len(before[at(0)][name]) {
		t.Fatalf("the ends are not set aside: %+v", s)
	}
	r.check(r.Discard(""))
	r.unmount()
	before = r.allShards()
	r.plant(snapshot{at(0): {name: append(r.world.ReadFile(at(0), name), make([]byte, 3*disk.BlockBytes)...)}})
	r.mount()
	if r.waitForQuiet(); !r.allShards().equal(before) {
		t.Error("the zeros are still there")
	}
}

func TestAShortShardIsRebuiltWhateverMeetsItFirst(t *testing.T) {
	for name, meet := range map[string]func(r *rig, cut func()){
		"the sweep after a crash": func(r *rig, cut func()) {
			r.write("b", shardBytes/2)
			r.crash(r.world.Kill)
			cut()
			r.mount()
		},
		"the end of its segment": func(r *rig, cut func()) {
			r.work()
			cut()
			r.unmount()
			r.mount()
		},
		"the writing of its tail": func(r *rig, cut func()) {
			r.put("b", 100)
			cut()
			r.unmount()
			r.mount()
		},
		"a scrub": func(r *rig, cut func()) {
			r.waitForQuiet()
			r.check(r.StartScrub(0))
			for range r.paths {
				r.Step()
			}
			cut()
		},
		"a read": func(r *rig, cut func()) {
			r.waitForQuiet()
			cut()
			r.verify()
		},
		"a catching up": func(r *rig, cut func()) {
			r.world.Unplug(at(2))
			r.put("b", shardBytes/2)
			r.unmount()
			r.world.Replug(at(2))
			cut()
			r.mount()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, 2, 1)
			r.put("a", 3*shardBytes)
			shard := r.newest(at(2))
			meet(r, func() { r.world.TruncateFile(at(2), shard, 3*disk.BlockBytes) })
			r.work()
			r.expect(report.Healthy)
			r.unmount()
			r.world.Unplug(at(0))
			r.open(true)
			r.verify()
		})
	}
}
