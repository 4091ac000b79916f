package install

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

// pull takes a disk away in one step, as deleting it under a daemon would not.
func pull(t *testing.T, disk string) {
	t.Helper()
	rig.Check(t, os.Rename(disk, disk+".pulled"))
}

func TestALostDiskReachesTheHookTheMetricsAndTheNextMountsHistory(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 4)
	v.Format("--name", "tank")
	v.Mount("--metrics", "127.0.0.1:0", "--on-event", `echo "$MSRFS_NAME $MSRFS_EVENT $MSRFS_DISK" >>hooked`)
	follower := rig.Start(t, v.Command("events", "--follow", v.Mnt))
	write(t, v.Path("file"), strings.Repeat("x", 100_000))
	v.Wait()
	pull(t, v.Disks[2])

	lost := regexp.MustCompile(`tank disk-(missing|faulted) ` + regexp.QuoteMeta(v.Disks[2]))
	rig.Eventually(t, "the hook has run", func() bool {
		hooked, _ := os.ReadFile(filepath.Join(v.Dir, "hooked"))
		return lost.Match(hooked)
	})
	rig.Eventually(t, "the follower has the event", func() bool { return strings.Contains(follower.Output(), v.Disks[2]) })
	expect.Contains(t, v.Expect(3, "status", "--check", v.Mnt).Stdout, "degraded", "msrfs replace "+v.Mnt+" "+v.Disks[2])

	var url string
	rig.Eventually(t, "the log names the address", func() bool {
		url = regexp.MustCompile(`http://127\.0\.0\.1:\d+/metrics`).FindString(v.Daemon().Output())
		return url != ""
	})
	expect.Contains(t, scrape(t, url), `msrfs_state{state="degraded",volume="`+v.Status().Volume+`"} 1`)

	v.Remount()
	if r := follower.Wait(); r.Code != 0 || !strings.Contains(r.Stdout, "unmounted cleanly") {
		t.Error(r)
	}
	if history := v.Must("events", v.Mnt); !strings.HasPrefix(history, follower.Output()) {
		t.Errorf("the history\n%s\ndoes not start with the last mount's\n%s", history, follower.Output())
	}
}

func TestStatusOfDisksWorksMountedOrNotWhateverThePaths(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Mnt = filepath.Join(v.Dir, strings.Repeat("m", 250), "with space")
	v.State = filepath.Join(v.Dir, strings.Repeat("s", 250))
	rig.Check(t, os.MkdirAll(v.Mnt, 0o755))
	rig.Check(t, os.Symlink(v.Mnt, filepath.Join(v.Dir, "link")))
	v.Format()
	statusOf := func(args ...string) (s report.Status) {
		t.Helper()
		rig.Check(t, json.Unmarshal([]byte(v.Must(append([]string{"status", "--json"}, args...)...)), &s))
		return s
	}
	if s := statusOf(v.Disks...); s.State != report.Healthy || s.PID != 0 {
		t.Errorf("unmounted, it is %+v", s)
	}
	v.Mount()
	rig.Check(t, os.Rename(v.State, filepath.Join(v.Dir, "old-state")))
	for _, arg := range []string{"link/", "d2"} {
		if s := statusOf(arg); s.PID != v.Daemon().PID() {
			t.Errorf("by way of %s it is %+v", arg, s)
		}
	}
	if text := v.Must("status", v.Mnt); strings.Contains(text, "\x1b") {
		t.Errorf("a pipe got colour:\n%q", text)
	}

	v.Kill()
	expect.Contains(t, v.Expect(1, "status", v.Mnt).Stderr, "has died", "msrfs mount")
	v.Must("unmount", "link")
	if rig.IsMounted(t, v.Mnt) {
		t.Error("the dead mount is left")
	}
}

func TestAMountStraightAfterUmountWaitsForTheOldDaemon(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	v.Must(v.MountArgs()...)
	write(t, v.Path("file"), "unsynced")
	// The open directory keeps the old daemon, and its locks, past the unmount.
	holder, err := os.Open(v.Mnt)
	rig.Check(t, err)
	v.Must("unmount", "--lazy", v.Mnt)
	next := rig.Start(t, v.Command(v.MountArgs()...))
	rig.Eventually(t, "the next mount waits", func() bool { return strings.Contains(next.Output(), "waiting") || next.Exited() })
	rig.Check(t, holder.Close())
	if r := next.Wait(); r.Code != 0 {
		t.Fatal(r)
	}
	expect.Contains(t, cat(t, v.Path("file")), "unsynced")
	v.Unmount()
}

func TestUnmountingABindMountLeavesTheVolumeMounted(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	bound := filepath.Join(v.Dir, "bound")
	rig.Check(t, os.Mkdir(bound, 0o755))
	rig.Check(t, unix.Mount(v.Mnt, bound, "", unix.MS_BIND, ""))
	expect.Contains(t, v.Expect(1, "unmount", bound).Stderr, "still mounted at "+v.Mnt)
	if rig.IsMounted(t, bound) || v.Status().State != report.Healthy {
		t.Fatal("the wrong mount has ended")
	}
}

func TestCtrlCLeavesTheWorkRunningAndIsNoSuccess(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	rig.WriteFile(t, v.Path("file"), 1, 16*rig.MiB)
	v.Wait()
	for code, end := range map[int]func(*rig.Process){
		130: func(scrub *rig.Process) { scrub.Signal(syscall.SIGINT) },
		1:   func(*rig.Process) { v.Must("scrub", "--cancel", v.Mnt) },
	} {
		scrub := rig.Start(t, v.Command("scrub", "--rate", "1KiB", v.Mnt))
		rig.Eventually(t, "the scrub shows progress", func() bool { return strings.Contains(scrub.Output(), "scrub [") || scrub.Exited() })
		end(scrub)
		if r := scrub.Wait(); r.Code != code || v.Status().Scrub.Running != (code == 130) {
			t.Fatalf("the scrub is %+v after %v", v.Status().Scrub, r)
		}
	}
}

func TestExtractKeepsAttributesOwnersAndDevices(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	write(t, v.Path("file"), "text")
	rig.Check(t, os.Chown(v.Path("file"), 12, 34))
	rig.Check(t, unix.Chmod(v.Path("file"), 0o6750))
	// Every tmpfs takes trusted attributes, and only newer ones take a user's.
	rig.Check(t, unix.Setxattr(v.Path("file"), "trusted.note", []byte("kept"), 0))
	device := unix.Mkdev(259, 70000)
	rig.Check(t, unix.Mknod(v.Path("device"), unix.S_IFBLK|0o600, int(device)))
	expect.Contains(t, v.Expect(1, "extract", "--to", "out", "d1").Stderr, "already mounted")
	v.Unmount()
	expect.Contains(t, v.Expect(1, "extract", "--to", "d2/out", "d1").Stderr, "inside the disk")
	v.Must("extract", "--to", "out", "d1")
	expect.Contains(t, v.Expect(1, "extract", "--to", "out", "d1").Stderr, "not empty")

	var file, node unix.Stat_t
	note := make([]byte, len("kept"))
	rig.Check(t, unix.Stat(filepath.Join(v.Dir, "out/file"), &file))
	rig.Check(t, unix.Stat(filepath.Join(v.Dir, "out/device"), &node))
	_, err := unix.Getxattr(filepath.Join(v.Dir, "out/file"), "trusted.note", note)
	if err != nil || string(note) != "kept" || file.Uid != 12 || file.Gid != 34 || file.Mode != unix.S_IFREG|0o6750 || node.Rdev != device {
		t.Errorf("got %+v with %q, %v, and %+v", file, note, err, node)
	}
}
