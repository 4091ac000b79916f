package faults

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// loopOf returns a check of whether the loop device under a mount has been released.
func loopOf(t *testing.T, mountPoint string) (released func() bool) {
	t.Helper()
	number, found := strings.CutPrefix(strings.TrimSpace(rig.Exec(t, "findmnt", "-rn", "-t", "fuseblk.msrfs", "-o", "MAJ:MIN", mountPoint)), "7:")
	if !found {
		t.Fatalf("%s is on the device %s", mountPoint, number)
	}
	// The sequence number changes with each use of the device.
	sequence := filepath.Join("/sys/dev/block", "7:"+number, "diskseq")
	before, err := os.ReadFile(sequence)
	rig.Check(t, err)
	return func() bool {
		after, _ := os.ReadFile(sequence) // a device that is gone is released too
		return string(after) != string(before)
	}
}

func TestWithSyncfsAPowerCutAfterSyncLosesNothing(t *testing.T) {
	for _, mode := range []string{"writethrough", "writeback"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			v := rig.New(t, 3)
			v.Flags = []string{"-o", "syncfs," + mode}
			v.Format()
			v.Mount()
			if problems := v.Status().Problems; len(problems) > 0 {
				t.Fatal(problems)
			}
			released := loopOf(t, v.Mnt)
			rig.Exec(t, "sh", "-euc", `exec 3>"$1/open"; printf precious >&3; sync -f "$1"; kill -KILL "$2"`,
				"sh", v.Mnt, strconv.Itoa(v.Daemon().PID()))
			v.Ended()

			v.Mount()
			wantPrinted(t, rig.Exec(t, "cat", v.Path("open")), "precious")
			rig.Eventually(t, "the dead mount's device is released", released)
			released = loopOf(t, v.Mnt)
			v.Unmount()
			rig.Eventually(t, "the device is released", released)
		})
	}
}

func TestSyncfsReportsACommitThatFails(t *testing.T) {
	t.Parallel()
	wantPrinted(t, inNamespace(t, `
msrfs mount -o syncfs d1 d2 d3 mnt
break_disks
mkdir mnt/doomed
if sync -f mnt; then exit 1; fi
msrfs unmount mnt || :`), "error syncing")
}

func TestSyncfsSaysSoWhereItCannotWork(t *testing.T) {
	for cause, mount := range map[string]string{
		"only root":      `user_mount -o syncfs`,
		"no loop device": `mount --bind /dev/null /dev/loop-control; msrfs mount -o syncfs d1 d2 d3 mnt`,
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			output := inNamespace(t, mount+`; msrfs status mnt; findmnt -n -o FSTYPE mnt; msrfs unmount mnt`)
			wantPrinted(t, output, "warning: -o syncfs has no effect", cause, "fuse.msrfs")
			if strings.Count(output, "has no effect") != 2 {
				t.Errorf("both mount and status should say so:\n%s", output)
			}
		})
	}
}

func TestASyncfsDaemonCanBeKilledAsTheLastOfItsNamespace(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	cmd := exec.Command("unshare", "--mount", "sh", "-euc", namespacePrelude+`exec msrfs mount -f -o syncfs d1 d2 d3 mnt`, "sh", rig.Binary(t))
	cmd.Dir, cmd.Env = v.Dir, v.Command().Env
	daemon := rig.Start(t, cmd)
	rig.Eventually(t, "it is mounted", func() bool { return strings.Contains(daemon.Output(), "mounted at") || daemon.Exited() })
	daemon.Signal(unix.SIGKILL)
	if r := daemon.Wait(); r.Code != -1 {
		t.Fatal(r)
	}
}
