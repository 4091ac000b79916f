package faults

import (
	"errors"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// handleOfNew makes a file that holds its own name, and returns its handle and inode.
func handleOfNew(t *testing.T, v *rig.Volume, name string) (unix.FileHandle, uint64) {
	t.Helper()
	rig.Check(t, os.WriteFile(v.Path(name), []byte(name), 0o600))
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, v.Path(name), 0)
	var stat unix.Stat_t
	rig.Check(t, errors.Join(err, unix.Stat(v.Path(name), &stat)))
	return handle, stat.Ino
}

func wantThroughHandle(t *testing.T, v *rig.Volume, handle unix.FileHandle, want string, wantErr error) {
	t.Helper()
	root, err := os.Open(v.Mnt)
	rig.Check(t, err)
	var got []byte
	fd, err := unix.OpenByHandleAt(int(root.Fd()), handle, unix.O_RDONLY|unix.O_CLOEXEC)
	if err == nil {
		file := os.NewFile(uintptr(fd), "handle")
		got, err = io.ReadAll(file)
		rig.Check(t, file.Close())
	}
	rig.Check(t, root.Close())
	if string(got) != want || !errors.Is(err, wantErr) {
		t.Fatalf("the handle gives %q, %v; want %q, %v", got, err, want, wantErr)
	}
}

func TestAHandleOpensItsOwnFileOrNone(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	survivor, _ := handleOfNew(t, v, "survivor")
	v.Wait()
	// Disks that go back to a copy lose a commit for certain, as a crash may.
	before := rig.Scratch(t)
	rig.Exec(t, "cp", append([]string{"-a", "-t", before}, v.Disks...)...)
	lost, lostIno := handleOfNew(t, v, "lost")
	v.Unmount()
	rig.Exec(t, "rm", append([]string{"-r", v.State}, v.Disks...)...)
	rig.Exec(t, "cp", "-a", before+"/.", v.Dir)

	v.Mount()
	heir, heirIno := handleOfNew(t, v, "heir")
	if heirIno != lostIno {
		t.Fatalf("the inodes %d and %d differ, so the test shows nothing", lostIno, heirIno)
	}
	for _, flags := range [][]string{{"-o", "ro"}, nil, nil} {
		wantThroughHandle(t, v, lost, "", unix.ESTALE)
		wantThroughHandle(t, v, survivor, "survivor", nil)
		wantThroughHandle(t, v, heir, "heir", nil)
		v.Remount(flags...)
	}
	// A listing tells the kernel of inodes by another way than a lookup.
	rig.Exec(t, "ls", "-l", v.Mnt)
	wantThroughHandle(t, v, lost, "", unix.ESTALE)
	wantThroughHandle(t, v, heir, "heir", nil)
}
