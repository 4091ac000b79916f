package test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// impatient are the mount flags of the tests that wait for a deadline to pass.
var impatient = []string{"--deadline", "5s"}

// withDrive returns a formatted six-disk volume whose first disk is a loop device. The
// others are a tmpfs each, so that no two fail together.
func withDrive(t *testing.T, fsType string) (*rig.Volume, *rig.Drive) {
	t.Helper()
	drive := rig.Loop(t, fsType, 512*MiB)
	v := rig.On(t, drive.Dir)
	for range 5 {
		v.Disks = append(v.Disks, filepath.Join(rig.Tmpfs(t, 512*MiB), "disk"))
	}
	v.Format()
	return v, drive
}

func TestDiskWhoseWritesHangIsFaultedAndUnmountStillEnds(t *testing.T) {
	t.Parallel()
	v, drive := withDrive(t, "ext4")
	v.Mount(impatient...)
	want := fill(t, v, 4*MiB)

	thaw := drive.Freeze()
	frozen := time.Now()
	want["during"] = rig.WriteFile(t, v.Path(data, "during"), 1, 8*MiB)
	timed(t, "seconds that the write took", time.Since(frozen).Seconds(), 10)
	v.UntilDisk(drive.Dir, report.DiskFaulted)
	untilEvent(t, v, report.EventDiskFaulted, drive.Dir)
	rig.DropCache(t, v.Path(data))
	want.Verify(t, v.Path(data))

	// The kernel keeps the process until its writes return, so only the command can end.
	v.Release()
	thaw()
	if r := v.Ended(); r.Code != 0 {
		t.Fatal(r)
	}
	v.Mount()
	v.Must("online", v.Mnt, drive.Dir)
	v.Wait()
	v.Unmount()
	survives(t, v, want, v.Disks[1:4]...)
}

func TestDiskWhoseReadsHangDoesNotStopReaders(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := fill(t, v, 24*MiB)
	v.Unmount()
	closeGate(t, v.Disks[0])
	v.Mount(impatient...)
	want.Verify(t, v.Path(data))
	untilEvent(t, v, report.EventDiskFaulted, v.Disks[0])
	v.Unmount()
}

func TestSlowDiskIsReadAroundWithoutBeingFaulted(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := fillEvenly(t, v, 1, 48*MiB)
	v.Unmount()
	g := closeGate(t, v.Disks[0])
	v.Mount(patient...)

	// The first readers stall on the disk, which is how the daemon learns to avoid it.
	var readers []*rig.Process
	pace := time.NewTicker(time.Second)
	defer pace.Stop()
	rig.Eventually(t, "a reader gets round the disk", func() bool {
		out := filepath.Join(v.Dir, fmt.Sprint("copy", len(readers)))
		readers = append(readers, rig.Start(t, exec.Command("dd", "iflag=direct", "bs=1M", "if="+v.Path(data, "file0000"), "of="+out)))
		<-pace.C
		return slices.ContainsFunc(readers, (*rig.Process).Exited)
	})
	g.pass(0)
	expectState(t, v, report.Healthy, 3)
	g.open()
	for i, reader := range readers {
		r := reader.Wait()
		if got, err := rig.ReadFile(filepath.Join(v.Dir, fmt.Sprint("copy", i))); err != nil || got.Sum != want["file0000"].Sum {
			t.Errorf("wrong bytes (%v) after %v", err, r)
		}
	}
}

func TestDriveThatDiesUnderLoadIsFaultedAndCatchesUpLater(t *testing.T) {
	t.Parallel()
	v, drive := withDrive(t, "xfs")
	v.Mount()
	want := fill(t, v, 8*MiB)
	load := rig.StartLoad(t, v.Path("load"), rig.Seed(t))
	drive.Fail()
	load.Await(20)
	if d := v.UntilDisk(drive.Dir, report.DiskFaulted, report.DiskMissing); d.Reason == "" {
		t.Errorf("no reason is given for %+v", d)
	}
	rig.DropCache(t, v.Path(data))
	want.Verify(t, v.Path(data))

	drive.Unmount()
	drive.Mount()
	v.Must("online", v.Mnt, drive.Dir)
	load.Stop()
	v.Wait()
	v.Unmount()
	without(t, v, v.Disks[1:4], func() {
		want.Verify(t, v.Path(data))
		load.Verify()
	})
}

func TestReadOnlyDiskIsSurvived(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 6)
	v.Disks[0] = onTmpfs(t, 512)[0]
	v.Format()
	v.Mount()
	want := fill(t, v, 4*MiB)
	v.Unmount()
	remount := func(flags uintptr) {
		rig.Eventually(t, "nothing writes to the disk", func() bool {
			return unix.Mount("", filepath.Dir(v.Disks[0]), "", unix.MS_REMOUNT|flags, "") == nil
		})
	}
	remount(unix.MS_RDONLY)
	v.Mount()
	want["more"] = rig.WriteFile(t, v.Path(data, "more"), 1, 4*MiB)
	want.Verify(t, v.Path(data))
	v.Expect(exitDegraded, "wait", v.Mnt)
	mentions(t, rig.DiskAt(v.Status(), v.Disks[0]).Reason, "read-only")

	remount(0)
	v.Must("online", v.Mnt, v.Disks[0])
	v.Wait()
	v.Unmount()
	survives(t, v, want, v.Disks[1:4]...)
}

func TestOfflineReleasesADriveAndOnlineCatchesItUp(t *testing.T) {
	t.Parallel()
	v, drive := withDrive(t, "ext4")
	v.Mount()
	want := fill(t, v, 24*MiB)
	v.Must("offline", v.Mnt, drive.Dir)
	drive.Unmount()
	want["meanwhile"] = rig.WriteFile(t, v.Path(data, "meanwhile"), 1, 3*MiB)

	// It stays offline though it is back, and across mounts.
	drive.Mount()
	untouched(t, []string{drive.Dir}, func() {
		v.Remount()
		v.Expect(exitDegraded, "wait", v.Mnt)
	})
	v.UntilDisk(drive.Dir, report.DiskOffline)

	v.Must("online", v.Mnt, drive.Dir)
	v.Wait()
	atMost(t, "MiB written to catch up a disk that holds 9", inMiB(expectState(t, v, report.Healthy, 3).Repair.RebuiltBytes), 3)
	v.Unmount()
	survives(t, v, want, v.Disks[1:4]...)
}

func TestOfflineRefusesADiskThatTheDataNeeds(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	want := fill(t, v, 2*MiB)
	v.Must("offline", v.Mnt, v.Disks[0])
	refused(t, v.Run("offline", v.Mnt, v.Disks[1]), "d2")
	rig.DropCache(t, v.Path(data))
	want.Verify(t, v.Path(data))
}

func TestReadOnlyMountWritesNothingEvenWithWorkDue(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := fill(t, v, 8*MiB)
	v.Kill()
	blank(t, v.Disks[0])
	pepper(t, v.Disks[1])
	untouched(t, v.Disks, func() {
		v.Mount("-o", "ro")
		want.Verify(t, v.Path(data))
		v.Expect(exitDegraded, "wait", v.Mnt)
		v.Unmount()
	})
}
