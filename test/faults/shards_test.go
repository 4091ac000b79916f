package faults

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/test/rig"
)

// shardSums describes the shards of a disk by their contents alone.
func shardSums(t *testing.T, dir string) map[string]uint64 {
	sums := map[string]uint64{}
	for name, f := range rig.ReadTree(t, filepath.Join(dir, segment.Dir)) {
		if f.Mode.IsRegular() {
			sums[filepath.Join(dir, segment.Dir, name)] = f.Sum
		}
	}
	return sums
}

func lastShardOf(t *testing.T, dir string) string {
	return slices.Max(slices.Collect(maps.Keys(shardSums(t, dir))))
}

func TestAShardThatIsShortAfterACrashIsRebuiltAndNotPadded(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 3*MiB)}
	v.Kill()
	long, err := os.OpenFile(lastShardOf(t, v.Disks[0]), os.O_WRONLY|os.O_APPEND, 0)
	rig.Check(t, err)
	_, err = long.Write(rig.Bytes(2, 64*KiB))
	rig.Check(t, err)
	rig.Check(t, long.Close())
	rig.Check(t, os.Truncate(lastShardOf(t, v.Disks[2]), 128*KiB))

	v.Mount()
	v.Wait()
	if s := v.Status(); len(s.Problems) > 0 {
		t.Errorf("status reports %q", s.Problems)
	}
	v.Unmount()
	rig.Check(t, os.RemoveAll(v.Disks[0]))
	v.Mount()
	files.Verify(t, v.Mnt)
}

func TestStatusWithNoMountOrAReadOnlyOneLooksAtTheShards(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	rig.WriteFile(t, v.Path("a"), 1, 2*MiB)
	v.Unmount()
	check := append([]string{"status", "--check"}, v.Disks...)
	rig.Check(t, os.Remove(lastShardOf(t, v.Disks[0])))
	v.Expect(exitDegraded, check...)

	v.Mount("-o", "ro")
	if s := v.Status(); s.State != report.Degraded || s.Tolerates != 1 {
		t.Errorf("with one shard missing it is %s, and tolerates %d", s.State, s.Tolerates)
	}
	rig.Check(t, os.Truncate(lastShardOf(t, v.Disks[1]), 0))
	rig.Check(t, os.Remove(lastShardOf(t, v.Disks[2])))
	v.Expect(exitDamaged, "wait", v.Mnt)
	if s := v.Status(); !slices.Equal(s.DamagedFiles, []string{"a"}) || s.Tolerates != 0 {
		t.Errorf("with three it calls %q damaged, and tolerates %d", s.DamagedFiles, s.Tolerates)
	}
	v.Unmount()
	v.Expect(exitDamaged, check...)
}

func TestADiskThatWasReplacedGivesTheLastCopy(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 3*MiB)}
	v.Wait()
	first, old, heir := v.Disks[0], v.Disks[2], filepath.Join(v.Dir, "heir")
	rig.Check(t, os.Rename(old, old+".away"))
	v.UntilDisk(old, report.DiskMissing)
	v.Must("replace", v.Mnt, old, heir)
	v.Unmount()
	rig.Exec(t, "rm", "-r", first, heir)
	rig.Check(t, os.Rename(old+".away", old))
	v.Disks = v.Disks[1:]
	before := shardSums(t, old)

	out := filepath.Join(v.Dir, "out")
	v.Run(append([]string{"extract", "--to", out}, v.Disks...)...)
	files.Verify(t, out)
	v.Mount()
	files.Verify(t, v.Mnt)
	v.Expect(exitDegraded, "replace", v.Mnt, heir, old)
	if s := v.Status(); s.Repair.RebuiltBytes+s.Repair.CopiedBytes > 0 || !maps.Equal(shardSums(t, old), before) {
		t.Errorf("its shards were not taken as they are: %+v", s.Repair)
	}
	v.Must("replace", v.Mnt, first, filepath.Join(v.Dir, "new"))
	v.Wait()
}

func TestReplaceCopiesFromADriveThatHasGoneReadOnly(t *testing.T) {
	t.Parallel()
	v, drive := rig.New(t, 3), rig.Tmpfs(t, 64*MiB)
	v.Disks[1] = filepath.Join(drive, "d")
	v.Format()
	v.Mount()
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 2*MiB)}
	v.Unmount()
	dead, readOnly := v.Disks[0], v.Disks[1]
	rig.Check(t, os.RemoveAll(dead))
	rig.Exec(t, "mount", "-o", "remount,ro", drive)

	v.Disks = v.Disks[1:]
	v.Mount()
	files.Verify(t, v.Mnt)
	if s := v.Status(); s.DamagedCount > 0 {
		t.Errorf("status calls %q damaged", s.DamagedFiles)
	}
	v.Disks = []string{filepath.Join(v.Dir, "new1"), filepath.Join(v.Dir, "new2")}
	v.Run("replace", v.Mnt, readOnly, v.Disks[1])
	v.Must("replace", v.Mnt, dead, v.Disks[0])
	v.Wait()
	v.Unmount()
	rig.Check(t, os.RemoveAll(filepath.Join(v.Dir, "d3")))
	v.Mount()
	files.Verify(t, v.Mnt)
}

func TestShardsThatAnOldJournalDoesNotExplainStayUntilTheyAreDiscarded(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 2)
	v.State = filepath.Join(v.Dir, "state")
	v.Format()
	v.Mount()
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, MiB)}
	for _, dir := range v.Disks {
		rig.Exec(t, "cp", "-a", filepath.Join(dir, journal.Dir), dir+".journal")
	}
	rig.WriteFile(t, v.Path("b"), 2, 2*MiB)
	v.Remount()
	rig.WriteFile(t, v.Path("c"), 3, MiB)
	v.Unmount()
	for _, dir := range v.Disks {
		rig.Check(t, os.RemoveAll(filepath.Join(dir, journal.Dir)))
		rig.Check(t, os.Rename(dir+".journal", filepath.Join(dir, journal.Dir)))
	}
	rig.Check(t, os.RemoveAll(v.State))
	before := shardSums(t, v.Disks[0])

	v.Mount()
	v.Must("scrub", v.Mnt)
	if !maps.Equal(shardSums(t, v.Disks[0]), before) {
		t.Fatal("the shards were changed")
	}
	if text := v.Must("status", v.Mnt); !strings.Contains(text, "msrfs discard "+v.Mnt) || v.Status().Disks[0].SetAsideBytes < 3*MiB {
		t.Errorf("status does not report them:\n%s", text)
	}
	v.Must("discard", v.Mnt, v.Disks[0])
	v.Must("discard", v.Mnt)
	if s := v.Status(); len(s.Problems) > 0 || len(shardSums(t, v.Disks[1])) >= len(before) {
		t.Errorf("after discard status reports %q", s.Problems)
	}
	v.Remount()
	files.Verify(t, v.Mnt)
}
