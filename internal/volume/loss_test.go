package volume

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
)

// remountImpatient has absent disks' shards rebuilt elsewhere at once.
func (r *rig) remountImpatient() {
	r.Helper()
	r.check(r.Close())
	r.spareAfter = time.Nanosecond
	r.open(r.paths...)
}

// onlySegment returns the volume's one segment, and the paths of its shards.
func (r *rig) onlySegment() (in *segment.Info, paths []string) {
	r.Helper()
	segments := r.catalog.Snapshot().List()
	if len(segments) != 1 {
		r.Fatalf("there are %d segments", len(segments))
	}
	for _, shard := range segments[0].Shards {
		m, _ := r.pool.View().Member(shard.Disk)
		paths = append(paths, m.Path)
	}
	return segments[0].Info, paths
}

// breakLastBlock damages one block of a shard.
func (r *rig) breakLastBlock(path string, in *segment.Info) {
	r.Helper()
	if !r.world.BreakSector(path, in.ID.FileName(), in.FileBytes()-1) {
		r.Fatalf("%s has no such shard", path)
	}
}

func TestADiskThatReturnsMendsWhatCouldNotBeRebuiltWithoutIt(t *testing.T) {
	for name, takeOver := range map[string]func(r *rig, absent string){
		"free space": func(r *rig, _ string) { r.remountImpatient() },
		"replace": func(r *rig, absent string) {
			r.world.Add("/fake/new", roomy)
			r.check(r.Replace(absent, "/fake/new"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 4, 2, 1, roomy)
			r.append("f", 256<<10)
			r.waitFor(report.Healthy)
			in, holders := r.onlySegment()
			r.breakLastBlock(holders[0], in)
			r.world.Unplug(holders[1])
			takeOver(r, holders[1])
			r.waitFor(report.Damaged)
			r.world.Replug(holders[1])
			r.waitFor(report.Healthy)
		})
	}
}

func TestFilesBesideDamageRegainTheirRedundancy(t *testing.T) {
	r := newRig(t, 5, 2, 1, roomy)
	r.append("sound", 128<<10)
	r.append("victim", 128<<10)
	r.waitFor(report.Healthy)
	in, holders := r.onlySegment()
	r.breakLastBlock(holders[0], in)
	r.world.Unplug(holders[1])
	r.remountImpatient()
	if s := r.waitFor(report.Damaged); !slices.Equal(s.DamagedFiles, []string{"victim"}) {
		t.Fatalf("the damaged files are %v", s.DamagedFiles)
	}
	r.check(r.Close())
	r.world.Unplug(holders[2])
	r.open(r.paths...)
	delete(r.files, "victim")
	r.verify()
}

func TestAWideVolumeWritesOnWhenTheOpenSegmentLosesItsDisks(t *testing.T) {
	for name, next := range map[string]func(*rig){
		"write":   func(r *rig) { r.append("later", 300_000) },
		"unmount": func(*rig) {},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 6, 2, 1, roomy)
			r.append("small", 1000)
			r.check(r.Sync())
			_, holders := r.onlySegment()
			r.world.Unplug(holders[0])
			r.world.Unplug(holders[1])
			r.Tick()
			next(r)
			r.check(r.Close())
			r.open(r.paths...)
			r.waitFor(report.Healthy)
		})
	}
}

func TestADiskTooFullForTheJournalCountsAsLost(t *testing.T) {
	r := newRig(t, 2, 1, 1, 16<<20)
	r.world.SetCapacity(r.paths[0], r.world.UsedBytes(r.paths[0]))
	r.world.Unplug(r.paths[0])
	r.Tick()
	value := make([]byte, 32<<10)
	for i := range 40 {
		_, _ = r.random.Read(value)
		r.check(r.Tree().SetXattr(r.ino(fmt.Sprint(i)), "user.filler", value, 0))
		r.check(r.Sync())
	}
	r.world.Replug(r.paths[0])
	r.Tick()
	if s := r.Status(); s.State != report.Degraded || s.Tolerates != 0 || s.Disks[0].State != report.DiskOnline {
		t.Fatalf("with one journal left, the status is %+v", s)
	}
	r.world.SetCapacity(r.paths[0], 16<<20)
	r.waitFor(report.Healthy)
}

func TestRewritingWaitsForAbsentDisks(t *testing.T) {
	for name, provoke := range map[string]func(*rig){
		"compaction": func(r *rig) { r.remove("dead") },
		"reshape":    func(r *rig) { r.check(r.Reshape(2, 1, 0, "")) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, map[string]int{"compaction": 2, "reshape": 1}[name], 1, roomy)
			r.append("live", 50<<10)
			r.append("dead", 150<<10)
			r.waitFor(report.Healthy)
			before, _ := r.onlySegment()
			provoke(r)
			r.world.Unplug(r.paths[0])
			r.waitFor(report.Degraded)
			if now, _ := r.onlySegment(); now.ID != before.ID {
				t.Fatal("the data was moved to stripes with no redundancy")
			}
			r.world.Replug(r.paths[0])
			r.waitFor(report.Healthy)
			if now, _ := r.onlySegment(); now.ID == before.ID {
				t.Fatal("the data was not moved once the disk was back")
			}
		})
	}
}

func TestOfflineAllowsForShardsThatWereDeletedUnseen(t *testing.T) {
	r := newRig(t, 3, 2, 1, roomy)
	r.append("f", 100<<10)
	r.waitFor(report.Healthy)
	r.world.DeleteDir(r.paths[0], segment.Dir)
	if r.Offline(r.paths[1]) == nil {
		t.Fatal("a disk went offline that the data needs")
	}
	r.waitFor(report.Healthy)
}

func TestMetadataThatFillsTheDisksCanStillBeDeleted(t *testing.T) {
	for _, syncEvery := range []int{1, 1000} {
		r := newRig(t, 3, 2, 1, 16<<20)
		r.append("f", 1)
		value, names := make([]byte, 60<<10), 0
		for ; ; names++ {
			_, _ = r.random.Read(value)
			attr, err := r.Tree().Create(tree.Root, fmt.Sprint(names), tree.Node{Mode: syscall.S_IFREG})
			if err == nil {
				err = r.Tree().SetXattr(attr.Ino, "user.filler", value, 0)
			}
			if errors.Is(err, syscall.ENOSPC) {
				break
			}
			if r.check(err); names%syncEvery == 0 {
				r.check(r.Sync())
			}
		}
		for i := range names {
			r.remove(fmt.Sprint(i))
			r.check(r.Sync())
		}
		// A mount brings the index up to date, as its timer would.
		r.check(r.Close())
		r.open(r.paths...)
		r.check(r.Sync())
		r.check(errors.Join(r.store.Maintain(), r.store.Maintain()))
		r.waitFor(report.Healthy)
		r.append("f", 16<<20)
		r.check(r.Sync())
	}
}

func TestFilesInTheGapOfADiskThatIsBackAreNamedWhileAnotherIsAway(t *testing.T) {
	r := newRig(t, 3, 2, 1, roomy)
	r.world.Unplug(r.paths[0])
	for i := range 12 {
		r.append(fmt.Sprint(i), 8<<10)
	}
	r.check(r.Close())
	r.world.Replug(r.paths[0])
	r.world.Unplug(r.paths[1])
	r.open(r.paths...)
	var unreadable []string
	for name, content := range r.files {
		if _, err := r.Tree().Read(r.ino(name), slices.Clone(content), 0); err != nil {
			unreadable = append(unreadable, name)
		}
	}
	slices.Sort(unreadable)
	if named := r.Status().DamagedFiles; len(named) == 0 || !slices.Equal(named, unreadable) {
		t.Fatalf("%v are named, and %v cannot be read", named, unreadable)
	}
}

func TestAcceptedWritesAreCommittedWhenEveryDiskIsFilled(t *testing.T) {
	r := newRig(t, 6, 4, 2, 8<<20)
	r.append("f", 1)
	r.check(r.Sync())
	for _, path := range r.paths {
		r.world.SetCapacity(path, r.world.UsedBytes(path))
	}
	r.Tick()
	for r.tryAppend("f", 15_000) == nil {
		r.check(r.Sync())
	}
	r.verify()
	r.remove("f")
	r.check(r.Sync())
}

func TestAShardDeletedWhileItIsWrittenIsRebuiltWhole(t *testing.T) {
	r := newRig(t, 3, 2, 1, roomy)
	r.append("f", 200_000)
	r.check(r.Sync())
	r.world.DeleteDir(r.paths[0], segment.Dir)
	r.world.Unplug(r.paths[0])
	r.Tick()
	r.world.Replug(r.paths[0])
	r.Tick()
	r.append("f", 200_000)
	r.check(r.Sync())
	r.waitFor(report.Healthy)
	r.world.Unplug(r.paths[1])
	r.verify()
}
