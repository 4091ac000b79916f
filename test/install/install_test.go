// Package install tests msrfs as an administrator meets it: installed, started
// from fstab or systemd, and watched.
package install

import (
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func makeTarget(t *testing.T, target string, variables ...string) {
	t.Helper()
	rig.Exec(t, "make", append([]string{"-C", "../..", target, "PKG_NATIVE=" + rig.Binary(t)}, variables...)...)
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	rig.Check(t, err)
	return string(content)
}

// write has another process do the writing. A file open in this one is also
// open in whatever a parallel test is forking, which would keep the mount busy.
func write(t *testing.T, path, text string) {
	t.Helper()
	rig.Exec(t, "sh", "-c", `printf %s "$1" >"$2"`, "sh", text, path)
}

func cat(t *testing.T, path string) string {
	t.Helper()
	return rig.Exec(t, "cat", path)
}

func TestInstallHonoursDestdirAndUninstallLeavesNoFile(t *testing.T) {
	t.Parallel()
	stage := rig.Scratch(t)
	makeTarget(t, "install", "DESTDIR="+stage, "PREFIX=/usr")
	for file, want := range map[string]string{
		"usr/lib/systemd/system/msrfs@.service":          "ExecStart=/usr/bin/msrfs mount",
		"usr/share/man/man1/msrfs-replace.1":             "msrfs replace /srv/tank",
		"usr/share/man/man8/mount.msrfs.8":               "fstab",
		"usr/share/bash-completion/completions/msrfs":    "__start_msrfs",
		"usr/share/zsh/site-functions/_msrfs":            "#compdef msrfs",
		"usr/share/fish/vendor_completions.d/msrfs.fish": "complete -c msrfs",
	} {
		expect.Contains(t, read(t, filepath.Join(stage, file)), want)
	}
	expect.Contains(t, rig.Exec(t, filepath.Join(stage, "usr/bin/msrfs"), "--version"), "format version")
	if target, err := os.Readlink(filepath.Join(stage, "sbin/mount.msrfs")); err != nil || target != "/usr/bin/msrfs" {
		t.Errorf("the helper leads to %q, %v", target, err)
	}

	makeTarget(t, "uninstall", "DESTDIR="+stage, "PREFIX=/usr")
	rig.Check(t, filepath.WalkDir(stage, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			t.Errorf("%s is left", path)
		}
		return err
	}))
}

func TestATildeInThePrefixIsTheHomeDirectory(t *testing.T) {
	t.Parallel()
	home := rig.Scratch(t)
	makeTarget(t, "install", "HOME="+home, "DESTDIR=", "PREFIX=~/.local")
	if target, err := os.Readlink(filepath.Join(home, ".local/sbin/mount.msrfs")); err != nil || target != filepath.Join(home, ".local/bin/msrfs") {
		t.Errorf("the helper leads to %q, %v", target, err)
	}
}

func TestInstalledHelpersMountAndUnmountAsMountCallsThem(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	prefix := filepath.Join(v.Dir, "prefix")
	makeTarget(t, "install", "DESTDIR=", "PREFIX="+prefix)
	helper := func(code int, name string, args ...string) {
		t.Helper()
		cmd := v.Command(args...)
		cmd.Path = filepath.Join(prefix, "sbin", name)
		cmd.Args[0] = cmd.Path
		if r := rig.Start(t, cmd).Wait(); r.Code != code {
			t.Fatalf("want exit code %d, but %v", code, r)
		}
	}
	disks := strings.Join(v.Disks, ",")

	helper(32, "mount.msrfs", filepath.Join(v.Dir, "absent"), v.Mnt)
	helper(1, "mount.msrfs", disks, v.Mnt, "-o", "nonsense")
	helper(0, "mount.msrfs", disks, v.Mnt, "-n", "-o", "rw,noatime,nofail,_netdev,state="+v.State)
	write(t, v.Path("file"), "kept")
	// mount -a calls the helper again for what is already mounted.
	helper(0, "mount.msrfs", disks, v.Mnt, "-o", "rw")
	helper(0, "umount.fuse.msrfs", v.Mnt, "-t", "fuse.msrfs")
	expect.Contains(t, read(t, filepath.Join(v.State, "msrfs.log")), "unmounted cleanly")

	helper(0, "mount.msrfs", strings.Join(v.Disks, ":"), v.Mnt, "-o", "ro")
	if !v.Status().ReadOnly || cat(t, v.Path("file")) != "kept" {
		t.Errorf("the second mount is %+v", v.Status())
	}
	v.Unmount()
}

func TestSystemdHearsOfReadinessAndStopsABusyMountCleanly(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	address := &net.UnixAddr{Net: "unixgram", Name: "@" + filepath.Base(filepath.Dir(v.Dir)) + filepath.Base(v.Dir)}
	systemd, err := net.ListenUnixgram(address.Net, address)
	rig.Check(t, err)
	defer systemd.Close() //nolint:errcheck // only read
	rig.Check(t, systemd.SetReadDeadline(time.Now().Add(10*time.Minute)))
	hear := func(want string) {
		t.Helper()
		message := make([]byte, 100)
		n, err := systemd.Read(message)
		if err != nil || string(message[:n]) != want {
			t.Fatalf("heard %q, %v; want %s", message[:n], err, want)
		}
	}

	cmd := v.Command(v.MountArgs("--foreground")...)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+address.Name)
	daemon := rig.Start(t, cmd)
	hear("READY=1")
	file, err := os.Create(v.Path("open"))
	rig.Check(t, err)
	defer file.Close() //nolint:errcheck // the mount is gone by then
	_, err = file.WriteString("never closed")
	rig.Check(t, err)
	expect.Contains(t, v.Expect(1, "unmount", v.Mnt).Stderr, "busy")

	daemon.Signal(syscall.SIGTERM)
	hear("STOPPING=1")
	if r := daemon.Wait(); r.Code != 0 || rig.IsMounted(t, v.Mnt) {
		t.Fatalf("the mount is left, or %v", r)
	}
	v.Mount()
	expect.Contains(t, cat(t, v.Path("open")), "never closed")
}
