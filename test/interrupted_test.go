package test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// halfRebuilt is a six-disk volume whose first disk is stopped in mid-rebuild.
type halfRebuilt struct {
	*rig.Volume
	gate *gate
	want rig.Files
	old  rig.Files // the lost shards
}

const (
	rebuildSegments = 9
	rebuiltSegments = 3
)

func stopInMidRebuild(t *testing.T) halfRebuilt {
	t.Helper()
	v := rig.Mounted(t, 6)
	h := halfRebuilt{Volume: v, want: fillSegments(t, v, rebuildSegments), old: shardsOf(t, v.Disks[0])}
	blank(t, v.Disks[0])
	h.gate = closeGate(t, v.Disks[1:]...)
	v.Mount(patient...)
	h.gate.pass(rebuiltSegments)
	s := v.Until("the first segments are rebuilt", func(s report.Status) bool {
		return s.Repair.RebuiltBytes >= h.want.Bytes()/3*rebuiltSegments/rebuildSegments
	})
	if s.State != report.Rebuilding || s.Tolerates != 2 || rig.DiskAt(s, v.Disks[0]).State != report.DiskRebuilding {
		t.Fatalf("in mid-rebuild the status is %+v", s)
	}
	if !slices.ContainsFunc(s.Work, func(w report.Work) bool { return w.Kind == report.WorkRebuild && w.DoneBytes < w.TotalBytes }) {
		t.Fatalf("in mid-rebuild the work is %+v", s.Work)
	}
	return h
}

func TestRebuildGoesOnWhenASecondDiskGoes(t *testing.T) {
	t.Parallel()
	v := stopInMidRebuild(t)
	destroy(t, v.Disks[1])
	v.gate.open()
	v.Expect(exitDegraded, "wait", v.Mnt)
	holdsShards(t, v.Disks[0], v.old)
	s := expectState(t, v.Volume, report.Degraded, 2)
	// The segment in hand may be begun again, but none of those before it.
	atMost(t, "rebuilt bytes over the disk's", ratio(s.Repair.RebuiltBytes, v.old.Bytes()), 1+1.0/rebuildSegments)
	v.Unmount()
	survives(t, v.Volume, v.want, v.Disks[2:4]...)
}

func TestRebuildResumesAfterKill(t *testing.T) {
	t.Parallel()
	v := stopInMidRebuild(t)
	rig.WriteFile(t, v.Path("commit"), 1, 0)
	v.Kill()
	v.gate.open()
	v.Mount()
	v.Wait()
	holdsShards(t, v.Disks[0], v.old)
	s := expectState(t, v.Volume, report.Healthy, 3)
	// The last segment before the kill may not have been recorded.
	atMost(t, "share of the disk rebuilt after the kill", ratio(s.Repair.RebuiltBytes, v.old.Bytes()), 1-float64(rebuiltSegments-1)/rebuildSegments)
	v.Unmount()
	survives(t, v.Volume, v.want, v.Disks[1:4]...)
}

func TestForegroundWorkDoesNotWaitForARebuild(t *testing.T) {
	t.Parallel()
	v := stopInMidRebuild(t)
	v.want["during"] = rig.WriteFile(t, v.Path(data, "during"), 1, 8*MiB)
	if v.Status().State != report.Rebuilding {
		t.Fatal("the write ended only after the rebuild")
	}
	v.gate.open()
	v.Wait()
	v.Unmount()
	survives(t, v.Volume, v.want, v.Disks[1:4]...)
}

func TestLeastProtectedStripesAreRebuiltFirst(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	fillSegments(t, v, 2)
	older := shardsOf(t, v.Disks[2])
	// One segment in the middle lacks a second disk.
	restore := hide(t, v.Disks[1])
	v.Mount()
	rig.WriteFile(t, v.Path("weak"), 1, 4*MiB)
	v.Unmount()
	restore()
	blank(t, v.Disks[0])

	g := closeGate(t, v.Disks[2:]...)
	v.Mount(patient...)
	if _, stronger := older[g.pass(0)]; stronger {
		t.Error("the rebuild began with a segment that lacks one disk, while another lacks two")
	}
	g.open()
	v.Wait()
}

func TestNoSuccessIsReportedWhenTheNewDiskVanishes(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := fillSegments(t, v, rebuildSegments)
	fresh := filepath.Join(v.Dir, "new")
	destroy(t, v.Disks[0])
	blank(t, fresh)
	g := closeGate(t, v.Disks[1:]...)
	v.Mount(patient...)
	replace := rig.Start(t, v.Command("replace", v.Mnt, v.Disks[0], fresh))
	g.pass(1)
	destroy(t, fresh)
	g.open()

	if r := replace.Wait(); r.Code != exitDegraded {
		t.Fatal(r)
	}
	v.Expect(exitDegraded, "wait", v.Mnt)
	if d := rig.DiskAt(expectState(t, v, report.Degraded, 2), fresh); d.State == report.DiskOnline || d.Reason == "" {
		t.Errorf("the vanished disk is %+v", d)
	}
	claimsNoSuccess(t, v)
	want.Verify(t, v.Path(data))
}

func TestNoSuccessIsReportedWhenTheNewDiskFills(t *testing.T) {
	t.Parallel()
	v := rig.On(t, onTmpfs(t, 256, 256, 256, 256, 256, 256)...)
	v.Format()
	v.Mount()
	want := fillSegments(t, v, rebuildSegments)
	old, fresh := shardsOf(t, v.Disks[0]), onTmpfs(t, 256)[0]
	destroy(t, v.Disks[0])
	g := closeGate(t, v.Disks[1:]...)
	v.Mount(patient...)
	replace := rig.Start(t, v.Command("replace", v.Mnt, v.Disks[0], fresh))
	g.pass(1)
	free := crowd(t, fresh)
	g.open()

	if r := replace.Wait(); r.Code != exitDegraded {
		t.Fatal(r)
	}
	s := expectState(t, v, report.Degraded, 2)
	mentions(t, rig.DiskAt(s, fresh).Reason+strings.Join(s.Problems, "\n"), "space", "full", "room")
	claimsNoSuccess(t, v)
	want.Verify(t, v.Path(data))

	free()
	v.Wait()
	holdsShards(t, fresh, old)
}

// crowd fills the tmpfs of one of onTmpfs's disks, as another program might.
func crowd(t *testing.T, disk string) (free func()) {
	t.Helper()
	f, err := os.Create(disk + ".filler")
	rig.Check(t, err)
	var size int64
	for piece := int64(16 * MiB); piece >= 4*KiB; {
		if unix.Fallocate(int(f.Fd()), 0, size, piece) == nil {
			size += piece
		} else {
			piece /= 2
		}
	}
	rig.Check(t, f.Close())
	return func() { rig.Check(t, os.Truncate(f.Name(), 0)) }
}

func claimsNoSuccess(t *testing.T, v *rig.Volume) {
	t.Helper()
	for _, e := range v.Events() {
		if e.Kind == report.EventRebuildFinished {
			mentions(t, e.Message, "still reduced")
		}
	}
}
