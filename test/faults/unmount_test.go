package faults

import (
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// namespacePrelude sets up a mount namespace as a machine with msrfs installed, and
// lets go of the copies of other tests' mounts, which would keep those from ending.
const namespacePrelude = `
findmnt -rn -o TARGET,FSTYPE | grep -E '/msrfs-|\.msrfs$' | while read -r target _; do
	case $PWD/ in "$target"/*) ;; *) umount -ilc "$target" 2>/dev/null || : ;; esac
done
mkdir bin helpers devices
cp "$1" bin/msrfs
PATH=$PWD/bin:$PATH
for name in mount.msrfs umount.fuse.msrfs umount.fuseblk.msrfs; do ln -s "$PWD/bin/msrfs" helpers/$name; done
install_helpers() { mount -t overlay -o "lowerdir=$PWD/helpers:/sbin/" helpers /sbin/; }
mount -t tmpfs devices devices
mknod -m 666 devices/fuse c 10 229
mount --bind devices/fuse /dev/fuse
as_user() { HOME=$PWD setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
user_mount() { rm -r d1 d2 d3; chown 65534 . mnt; as_user msrfs format d1 d2 d3; as_user msrfs mount "$@" d1 d2 d3 mnt; }
daemon() { msrfs status --json mnt | sed -n 's/.*"pid": *\([0-9]*\).*/\1/p'; }
# Every write to the disks fails from then on, and the daemon has no way to know before.
# The first change has had it set the journal's room aside.
break_disks() { mkdir -p mnt/first; msrfs wait mnt; rm -r home; prlimit --pid "$(daemon)" --fsize=0; }
`

// inNamespace formats a volume on d1, d2 and d3, and runs a script beside it. The
// script must succeed, and what it printed is returned.
func inNamespace(t *testing.T, script string) string {
	t.Helper()
	v := rig.New(t, 3)
	v.Format()
	cmd := exec.Command("unshare", "--mount", "sh", "-euc", namespacePrelude+script, "sh", rig.Binary(t))
	cmd.Dir, cmd.Env = v.Dir, v.Command().Env
	r := rig.Start(t, cmd).Wait()
	if r.Code != 0 {
		t.Fatal(r)
	}
	return r.Output()
}

func wantPrinted(t *testing.T, output string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("no %q in:\n%s", text, output)
		}
	}
}

func TestAPowerCutStraightAfterUnmountingLosesNothing(t *testing.T) {
	const byCommand, byMount = `msrfs mount d1 d2 d3 mnt`, `install_helpers; mount -t msrfs "$PWD/d1,$PWD/d2,$PWD/d3" mnt`
	ways := map[string][2]string{
		"absolute path":        {`install_helpers; ` + byCommand, `umount "$PWD/mnt"`},
		"relative path":        {`install_helpers; ` + byCommand, `umount mnt`},
		"mounted by mount":     {byMount, `umount "$PWD/mnt"`},
		"absolute, no helper":  {byCommand, `umount "$PWD/mnt"`},
		"syncfs":               {byMount + ` -o syncfs`, `umount "$PWD/mnt"`},
		"syncfs, bare umount":  {byCommand + ` -o syncfs`, `umount -ic "$PWD/mnt"`},
		"syncfs, fusermount3":  {byCommand + ` -o syncfs,writeback`, `fusermount3 -u mnt`},
		"a user with a helper": {`install_helpers; user_mount`, `as_user umount mnt`},
	}
	if runtime.GOARCH == "amd64" {
		ways["bare umount"] = [2]string{byCommand, `umount -ic "$PWD/mnt"`}
		ways["lazy"] = [2]string{byCommand, `umount -il mnt`}
		ways["a user with fusermount3"] = [2]string{`user_mount`, `as_user fusermount3 -u mnt`}
	}
	for name, way := range ways {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			writer := "sh"
			if strings.Contains(way[0], "user_mount") {
				writer = "as_user sh"
			}
			// The daemon is slow: it stands still for a moment as the unmounting begins.
			// If it was collecting dirty pages just then, the mount is busy.
			wantPrinted(t, inNamespace(t, way[0]+`
pid=$(daemon)
`+writer+` -ec "echo precious >mnt/file; kill -STOP $pid"
(sleep 0.2; kill -CONT "$pid" 2>/dev/null) &
until `+way[1]+`; do findmnt mnt >/dev/null; done
kill -KILL "$pid" 2>/dev/null || :
wait
chown -R 0 d1 d2 d3
msrfs mount --state fresh d1 d2 d3 mnt
cat mnt/file
msrfs unmount mnt`), "precious")
		})
	}
}

func TestUnmountingSaysSoWhenTheLastCommitFails(t *testing.T) {
	for name, unmount := range map[string]string{"umount": `umount "$PWD/mnt"`, "unmount": `msrfs unmount mnt`} {
		for _, option := range []string{"nosyncfs", "syncfs"} {
			t.Run(name+","+option, func(t *testing.T) {
				t.Parallel()
				wantPrinted(t, inNamespace(t, `
install_helpers
msrfs mount -o `+option+` d1 d2 d3 mnt
break_disks
mkdir mnt/doomed
if `+unmount+`; then exit 1; fi
! findmnt mnt`), "the last changes may be lost")
			})
		}
	}
}

func TestKillingTheDaemonWhileAnUnmountWaitsEndsBoth(t *testing.T) {
	for _, option := range []string{"nosyncfs", "syncfs"} {
		t.Run(option, func(t *testing.T) {
			t.Parallel()
			v := rig.New(t, 3)
			v.Format()
			v.Mount("-o", option)
			rig.Exec(t, "mkdir", v.Path("changed"))
			v.Daemon().Signal(unix.SIGSTOP)
			unmount := rig.Start(t, exec.Command("umount", "-ilc", v.Mnt))
			rig.Eventually(t, "the mount is hidden", func() bool { return !rig.IsMounted(t, v.Mnt) })
			v.Kill()
			if r := unmount.Wait(); r.Code != 0 {
				t.Fatal(r)
			}
		})
	}
}
