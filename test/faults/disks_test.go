package faults

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func TestAnotherVolumesDiskAmongThoseNamedIsLeftAlone(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	want := rig.WriteTree(t, v.Path("tree"), 1, 10)
	v.Unmount()
	other := rig.New(t, 2)
	other.Format()
	stranger := v.Disks[0]
	rig.Check(t, os.RemoveAll(stranger))
	rig.Exec(t, "cp", "-a", other.Disks[0], stranger)
	before := rig.ReadTree(t, stranger)

	v.Mount()
	want.Verify(t, v.Path("tree"))
	rig.WriteFile(t, v.Path("more"), 2, rig.MiB)
	if d := rig.DiskAt(v.Status(), stranger); !strings.Contains(d.Reason, "another volume") {
		t.Errorf("status says %+v", d)
	}
	rig.Exec(t, "flock", "--nonblock", stranger, "true")
	v.Unmount()
	before.Verify(t, stranger)
}

func expectWarning(t *testing.T, r rig.Result, want bool, words ...string) {
	t.Helper()
	found := false
	for line := range strings.Lines(r.Stderr) {
		matches := strings.HasPrefix(line, "warning")
		for _, word := range words {
			matches = matches && strings.Contains(line, word)
		}
		found = found || matches
	}
	if r.Code != 0 || found != want {
		t.Errorf("a warning with %q should be there: %v; but %v", words, want, r)
	}
}

// onSmallDrives returns a volume whose disks are each the mount point of a tmpfs.
func onSmallDrives(t *testing.T, disks int) *rig.Volume {
	v := rig.New(t, disks)
	for _, dir := range v.Disks {
		rig.Check(t, os.Mkdir(dir, 0o755))
		rig.Exec(t, "mount", "-t", "tmpfs", "-o", "size=32m", "drive", dir)
	}
	return v
}

func TestCommandsWarnBeforeTheyUseABareMountPoint(t *testing.T) {
	t.Parallel()
	v := onSmallDrives(t, 3)
	inFstab, fstab := filepath.Join(v.Dir, "listed"), filepath.Join(v.Dir, "fstab")
	rig.Check(t, os.WriteFile(fstab, []byte("LABEL=x "+inFstab+" ext4 nofail 0 0\n"), 0o644))
	v.Env = []string{"LIBMOUNT_FSTAB=" + fstab}
	expectWarning(t, v.Run("format", "--dry-run", "d1", "d2", "bare"), true, "bare", "not mounted")
	expectWarning(t, v.Run("format", "--dry-run", "plain", "listed"), true, inFstab, "fstab")
	expectWarning(t, v.Run("format", "d1", "d2", "d3"), false)

	v.Mount()
	want := rig.WriteTree(t, v.Path("tree"), 1, 10)
	rig.Exec(t, "umount", "-l", v.Disks[2])
	v.UntilDisk(v.Disks[2], report.DiskMissing)
	expectWarning(t, v.Run("replace", v.Mnt, v.Disks[2]), true, v.Disks[2], "not mounted")
	expectWarning(t, v.Run("add", "--spare", v.Mnt, inFstab), true, inFstab, "fstab")
	want.Verify(t, v.Path("tree"))
}

func TestADiskThatJoinsOnAMembersDriveIsWarnedOf(t *testing.T) {
	t.Parallel()
	v := onSmallDrives(t, 3)
	drives := v.Disks
	v.Disks = []string{filepath.Join(drives[0], "a"), filepath.Join(drives[1], "a")}
	v.Format()
	v.Mount()
	expectWarning(t, v.Run("replace", v.Mnt, v.Disks[1], filepath.Join(drives[1], "b")), false)
	expectWarning(t, v.Run("add", v.Mnt, drives[2]), false)
	expectWarning(t, v.Run("add", "--spare", v.Mnt, filepath.Join(drives[0], "b")), true, "shares a drive", v.Disks[0])
}

func TestDrivesThatAllPausePastTheDeadlineCostOnlyThePause(t *testing.T) {
	t.Parallel()
	box := rig.Loop(t, "ext4", 128*rig.MiB)
	v := rig.On(t, filepath.Join(box.Dir, "1"), filepath.Join(box.Dir, "2"), filepath.Join(box.Dir, "3"))
	v.Format()
	v.Mount("--deadline", "1s", "--spare-after", "1s")
	spare := filepath.Join(v.Dir, "spare")
	v.Must("add", "--spare", v.Mnt, spare)
	want := rig.Files{"before": rig.WriteFile(t, v.Path("before"), 1, rig.MiB)}

	time.AfterFunc(4*time.Second, box.Freeze())
	want["during"] = rig.WriteFile(t, v.Path("during"), 2, rig.MiB)
	s := v.Until("the volume is healthy, with no command", func(s report.Status) bool { return s.State == report.Healthy })
	for _, d := range s.Disks {
		if (d.Path == spare) != (d.State == report.DiskSpare) || d.ReadErrors+d.WriteErrors+d.ChecksumErrors > 0 {
			t.Errorf("the pause left %+v", d)
		}
	}
	v.Remount()
	want.Verify(t, v.Mnt)
}

func TestADriveThatMissedADeadlineComesBackByItself(t *testing.T) {
	t.Parallel()
	drive := rig.Loop(t, "ext4", 128*rig.MiB)
	v := rig.New(t, 3)
	v.Disks[0] = drive.Dir
	v.Format()
	v.Mount("--deadline", "1s")
	thaw := drive.Freeze()
	want := rig.Files{"during": rig.WriteFile(t, v.Path("during"), 1, rig.MiB)}
	v.UntilDisk(drive.Dir, report.DiskFaulted)
	thaw()
	v.Until("the volume is healthy, with no command", func(s report.Status) bool { return s.State == report.Healthy })
	v.Unmount()
	rig.Check(t, os.RemoveAll(v.Disks[1]))
	v.Mount()
	want.Verify(t, v.Mnt)
}

func TestANewDriveInThePlaceOfOneThatStillHangsIsTakenAtOnce(t *testing.T) {
	t.Parallel()
	drive := rig.Loop(t, "ext4", 128*rig.MiB)
	v := rig.New(t, 3)
	v.Disks[0] = drive.Dir
	v.Format()
	v.Mount("--deadline", "1s")
	// The old drive is thawed through a second mount, which outlasts the first.
	aside := *drive
	aside.Dir = filepath.Join(v.Dir, "aside")
	rig.Check(t, os.Mkdir(aside.Dir, 0o755))
	aside.Mount()
	aside.Freeze()
	want := rig.Files{"during": rig.WriteFile(t, v.Path("during"), 1, rig.MiB)}
	v.UntilDisk(drive.Dir, report.DiskFaulted)
	drive.Detach()
	rig.Exec(t, "mount", "-t", "tmpfs", "-o", "size=64m", "drive", drive.Dir)
	v.Wait()
	want.Verify(t, v.Mnt)
}
