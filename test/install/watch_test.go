package install

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

// onDrives formats three disks, of which the second is on btrfs.
func onDrives(t *testing.T) (*rig.Volume, []*rig.Drive) {
	drives := []*rig.Drive{rig.Loop(t, "ext4", 64*rig.MiB), rig.Loop(t, "btrfs", 128*rig.MiB), rig.Loop(t, "ext4", 64*rig.MiB)}
	dirs := []string{drives[0].Dir, drives[1].Dir, drives[2].Dir}
	v := rig.On(t, dirs...)
	v.Format("--name", "tank")
	return v, drives
}

func TestADeadDriveIsStillNamedAtTheNextMount(t *testing.T) {
	t.Parallel()
	v, drives := onDrives(t)
	identify := func(dir string) (device, uuid string) {
		device = strings.TrimSpace(rig.Exec(t, "findmnt", "-no", "SOURCE", dir))
		return device, strings.TrimSpace(rig.Exec(t, "blkid", "-p", "-s", "UUID", "-o", "value", device))
	}
	dead := v.Disks[1]
	device, uuid := identify(dead)
	drives[1].Unmount()

	v.Mount("--on-event", `echo "$MSRFS_EVENT $MSRFS_DEVICE $MSRFS_FILESYSTEM_UUID" >>hooked`)
	if d := rig.DiskAt(v.Status(), dead); !d.Absent() || d.Device != device || d.FilesystemUUID != uuid {
		t.Errorf("the disk that was on %s, %s, is %+v", device, uuid, d)
	}
	if _, want := identify(v.Disks[0]); v.Status().Disks[0].FilesystemUUID != want {
		t.Errorf("the disk on ext4, %s, is %+v", want, v.Status().Disks[0])
	}
	expect.Contains(t, v.Must("status", v.Mnt), dead+" was on "+device+", filesystem "+uuid)
	drives[1].Mount()
	v.Wait()
	v.Must("clear", v.Mnt, dead)
	kinds := map[report.EventKind]bool{}
	for _, e := range v.Events() {
		start := "tank: "
		if kinds[e.Kind] = e.Disk == dead; e.Disk == dead {
			start += dead + " (" + device + ", filesystem " + uuid + "): "
		}
		if !strings.HasPrefix(e.Message, start) || e.Disk == dead && e.Device != device {
			t.Errorf("%+v does not start with %q", e, start)
		}
	}
	if !kinds[report.EventDiskMissing] || !kinds[report.EventDiskOnline] || !kinds[report.EventErrorsCleared] {
		t.Errorf("the events about the disk are %v", kinds)
	}
	v.Unmount()
	expect.Contains(t, read(t, filepath.Join(v.Dir, "hooked")), "disk-missing "+device+" "+uuid+"\n")
}

type rates struct {
	Path    string
	Written float64 `json:"write_bytes_per_second"`
	Latency float64 `json:"write_latency_seconds"`
	Queue   float64
	Oldest  float64 `json:"oldest_seconds"`
}

func iostat(t *testing.T, v *rig.Volume, schedule ...string) (seconds float64, disks []rates) {
	t.Helper()
	var line struct {
		Seconds float64
		Disks   []rates
	}
	rig.Check(t, json.Unmarshal([]byte(v.Must(append([]string{"iostat", "--json", v.Mnt}, schedule...)...)), &line))
	return line.Seconds, line.Disks
}

func TestStatusAndIostatNameADiskThatHoldsUpWrites(t *testing.T) {
	t.Parallel()
	v, drives := onDrives(t)
	v.Mount("--deadline", "10m")
	frozen := v.Disks[2]
	thaw := drives[2].Freeze()
	writer := rig.Start(t, exec.Command("dd", "if=/dev/urandom", "of="+v.Path("file"), "bs=1M", "count=4", "conv=fsync"))
	s := v.Until("a disk is named", func(s report.Status) bool { return len(s.Findings) > 0 })
	if f := s.Findings[0]; f.Disk != frozen || !strings.Contains(f.Message, "holding up writes") {
		t.Errorf("the finding is %+v", f)
	}
	if _, disks := iostat(t, v, "0.1", "1"); disks[2].Path != frozen || disks[2].Written != 0 || disks[2].Queue < 0.5 || disks[2].Oldest < 2 {
		t.Errorf("with the third disk frozen, they are %+v", disks)
	}

	thaw()
	if r := writer.Wait(); r.Code != 0 {
		t.Fatal(r)
	}
	v.Until("no disk is named", func(s report.Status) bool { return len(s.Findings) == 0 })
	seconds, disks := iostat(t, v)
	for _, d := range disks {
		// Each holds half as much as the file, less a tail that the journal has.
		if bytes := d.Written * seconds; bytes < 1.9*rig.MiB || bytes > 4*rig.MiB || d.Latency <= 0 {
			t.Errorf("%+v has written %.0f bytes", d, bytes)
		}
	}
	if text := v.Must("iostat", v.Mnt, "0.01", "2"); strings.Count(text, frozen) != 2 {
		t.Errorf("two reports are:\n%s", text)
	}
}

func TestAnOrdinaryUserLearnsTheStateAndNoFileName(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	// The binary may lie where that user cannot reach it.
	program := filepath.Join(v.Dir, "msrfs")
	rig.Exec(t, "install", "-m", "755", rig.Binary(t), program)
	run := func(code int, args ...string) string {
		t.Helper()
		r := rig.Start(t, asNobody(exec.Command(program, args...))).Wait()
		if r.Code != code || strings.Contains(r.Output(), "secret") {
			t.Fatalf("want exit code %d and no name, but %v", code, r)
		}
		return r.Output()
	}
	rig.Exec(t, "dd", "if=/dev/urandom", "of="+v.Path("secret"), "bs=1M", "count=1")
	v.Wait()
	expect.Contains(t, run(0, "status", "--check", v.Mnt), "healthy")
	for _, verb := range []string{"events", "clear", "scrub", "iostat", "unmount"} {
		expect.Contains(t, run(1, verb, v.Mnt), "permission denied")
	}

	pull(t, v.Disks[0])
	v.UntilDisk(v.Disks[0], report.DiskMissing)
	run(3, "status", "--check", v.Mnt)
	pull(t, v.Disks[1])
	v.Until("root sees the name", func(s report.Status) bool {
		return slices.Contains(s.DamagedFiles, "/secret") || slices.Contains(s.DamagedFiles, "secret")
	})
	expect.Contains(t, run(4, "status", "--check", v.Mnt), "as root")
	expect.Contains(t, run(0, "status", "--json", v.Mnt), `"damaged_count": 1`)
	for _, disk := range v.Disks[:2] {
		rig.Check(t, os.Rename(disk+".pulled", disk))
	}
	v.Wait()
}

func TestBareStatusShowsEachVolumeOnceAndTheSourceOutlastsARemount(t *testing.T) {
	t.Parallel()
	first, second := rig.Mounted(t, 2, "--name", "first"), rig.Mounted(t, 3)
	source := func() string { return rig.Exec(t, "findmnt", "-no", "SOURCE", first.Mnt) }
	before := source()
	first.Remount()
	if want := "first@" + first.Status().Volume[:8] + "\n"; before != want || source() != want {
		t.Errorf("the source was %q and is %q, want %q", before, source(), want)
	}

	pull(t, second.Disks[0])
	second.UntilDisk(second.Disks[0], report.DiskMissing)
	bound := filepath.Join(first.Dir, "bound")
	rig.Exec(t, "mount", "--bind", "-o", "X-mount.mkdir", first.Mnt, bound)
	defer rig.Eventually(t, "the bind mount is gone", func() bool { return syscall.Unmount(bound, 0) == nil })
	// Other tests' volumes are there too, in any state.
	r := first.Run("status", "--check", "--json")
	var all []report.Status
	rig.Check(t, json.Unmarshal([]byte(r.Stdout), &all))
	for _, v := range []*rig.Volume{first, second} {
		want := v.Status()
		if shown := slices.DeleteFunc(slices.Clone(all), func(s report.Status) bool { return s.Volume != want.Volume }); len(shown) != 1 || shown[0].State != want.State {
			t.Errorf("%s is shown as %+v", v.Mnt, shown)
		}
	}
	if r.Code < 3 {
		t.Errorf("with a degraded volume, %v", r)
	}
}
