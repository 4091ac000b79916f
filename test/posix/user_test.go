package posix

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

const nobody = 65534

// isolate gives the thread a mount namespace in which /dev/fuse has the mode
// that distributions give it, whatever the machine's own has.
func isolate(dir string) error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return err
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	// The copies of other tests' mounts would keep those from ending.
	copies, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) {
		return !strings.Contains(m.Mountpoint, "/msrfs-") || strings.HasPrefix(dir+"/", m.Mountpoint+"/"), false
	})
	if err != nil {
		return err
	}
	for _, m := range copies {
		_ = unix.Unmount(m.Mountpoint, unix.MNT_DETACH) // it may have gone with its parent
	}
	devices := dir + "/devices"
	return errors.Join(
		os.Mkdir(devices, 0o755), unix.Mount("devices", devices, "tmpfs", 0, ""),
		unix.Mknod(devices+"/fuse", unix.S_IFCHR, int(unix.Mkdev(10, 229))), os.Chmod(devices+"/fuse", 0o666),
		unix.Mount(devices+"/fuse", "/dev/fuse", "", unix.MS_BIND, ""))
}

const userStory = `
mkdir mount
./msrfs format d1 d2 d3 d4
./msrfs mount d1 d2 d3 d4 mount
findmnt -n -o FSTYPE,OPTIONS mount
cp msrfs mount/copy
mkdir -p old/closed && echo moved >old/closed/file && setfattr -n user.note -v kept old/closed/file
chmod 444 old/closed/file && chmod 555 old/closed
./msrfs import mount old
test "$(stat -c %a mount/closed mount/closed/file | xargs)" = '555 444'
chmod u+w old/closed
./msrfs import --move mount old 2>/dev/null
test ! -e old/closed && getfattr -n user.note mount/closed/file >/dev/null
exec 3>mount/held
printf text >&3
if ./msrfs unmount mount 2>&1; then exit 1; fi
exec 3>&-
./msrfs unmount mount
rm -r d1 d2
./msrfs mount -o ro d3 d4 mount
cmp msrfs mount/copy
test "$(cat mount/held)" = text
./msrfs unmount mount
`

func TestAnOrdinaryUserFormatsAndMounts(t *testing.T) {
	v := rig.On(t)
	program, err := os.ReadFile(rig.Binary(t))
	rig.Check(t, errors.Join(err, os.Chown(v.Dir, nobody, nobody)))
	rig.Check(t, os.WriteFile(v.Dir+"/msrfs", program, 0o755))
	command := exec.Command("sh", "-euc", userStory)
	command.Dir, command.Env = v.Dir, append(v.Command().Env, "HOME="+v.Dir, "XDG_RUNTIME_DIR=")
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	var story *rig.Process
	rig.Check(t, onOwnThread(func() error {
		if err := isolate(v.Dir); err != nil {
			return err
		}
		story = rig.Start(t, command)
		return nil
	}))
	result := story.Wait()
	if result.Code != 0 {
		t.Fatal(result)
	}
	for _, text := range []string{"fuse.msrfs", "user_id=65534", "default_permissions", "busy"} {
		if !strings.Contains(result.Stdout, text) {
			t.Errorf("no %q in: %v", text, result)
		}
	}
}
