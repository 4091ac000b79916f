package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// FIFREEZE, FITHAW and the shutdown of ext4 and xfs, which x/sys lacks. They are
// the same on amd64 and arm64.
const (
	ioctlFreeze   = 0xc0045877
	ioctlThaw     = 0xc0045878
	ioctlShutdown = 0x8004587d
)

// Drive is a filesystem on a loop device.
type Drive struct {
	// Dir is where it is mounted. A test may change it while it is unmounted.
	Dir string

	t              testing.TB
	device, fsType string
}

// Tmpfs returns the mount point of an empty tmpfs of the given size.
func Tmpfs(t testing.TB, bytes int64) string {
	t.Helper()
	dir := filepath.Join(Scratch(t), "tmpfs")
	Check(t, os.Mkdir(dir, 0o755))
	Check(t, unix.Mount("msrfs-drive", dir, "tmpfs", 0, fmt.Sprint("mode=755,size=", bytes)))
	return dir
}

// Loop returns a mounted, empty "ext4", "xfs" or "btrfs" drive. xfs needs 300 MiB, and
// btrfs 120 MiB.
func Loop(t testing.TB, fsType string, bytes int64) *Drive {
	t.Helper()
	scratch := Scratch(t)
	image, err := os.Create(filepath.Join(scratch, "image"))
	Check(t, err)
	defer func() { Check(t, image.Close()) }()
	Check(t, image.Truncate(bytes))

	d := &Drive{Dir: filepath.Join(scratch, fsType), t: t, device: attach(t, image), fsType: fsType}
	args := []string{"-q"}
	if fsType == "ext4" {
		// Nothing is left for the kernel to do later, which would show in Reads.
		args = append(args, "-b", "4096", "-m", "0", "-N", "4096", "-J", "size=4", "-E", "lazy_itable_init=0,lazy_journal_init=1")
	}
	Exec(t, "mkfs."+fsType, append(args, d.device)...)
	Check(t, os.Mkdir(d.Dir, 0o755))
	d.Mount()
	return d
}

// Loops returns count drives like Loop's, and their mount points.
func Loops(t testing.TB, count int, fsType string, bytes int64) (drives []*Drive, dirs []string) {
	t.Helper()
	for range count {
		d := Loop(t, fsType, bytes)
		drives, dirs = append(drives, d), append(dirs, d.Dir)
	}
	return drives, dirs
}

// attach binds image to a loop device. The kernel frees the device once it is
// unmounted and the test has ended, even if the test crashes.
func attach(t testing.TB, image *os.File) (device string) {
	t.Helper()
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	Check(t, err)
	defer func() { Check(t, control.Close()) }()
	config := unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	Eventually(t, "a loop device is free", func() bool {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		Check(t, err)
		device = fmt.Sprint("/dev/loop", number)
		loop, err := os.OpenFile(device, os.O_RDWR, 0)
		if err == nil {
			t.Cleanup(func() { _ = loop.Close() })
			if err = unix.IoctlLoopConfigure(int(loop.Fd()), &config); err != nil {
				_ = loop.Close()
			}
		}
		// Another process may take the device first, or still be letting it go.
		if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.ENXIO) || errors.Is(err, fs.ErrNotExist) {
			return false
		}
		Check(t, err)
		return true
	})
	return device
}

// Mount mounts the drive at Dir. Nothing of it is cached after Unmount and Mount.
func (d *Drive) Mount() {
	d.t.Helper()
	options := ""
	if d.fsType == "ext4" {
		options = "no_prefetch_block_bitmaps"
	}
	Check(d.t, unix.Mount(d.device, d.Dir, d.fsType, unix.MS_NOATIME, options))
}

// Unmount waits until nothing holds the drive, and unmounts it.
func (d *Drive) Unmount() {
	d.t.Helper()
	Eventually(d.t, "nothing holds "+d.Dir, func() bool {
		err := unix.Unmount(d.Dir, 0)
		if errors.Is(err, unix.EBUSY) {
			return false
		}
		Check(d.t, err)
		return true
	})
}

// Detach takes the drive from its mount point while it is in use: umount -l.
func (d *Drive) Detach() {
	d.t.Helper()
	Check(d.t, unix.Unmount(d.Dir, unix.MNT_DETACH))
}

// Freeze makes every write to the drive hang, until thaw or the test's end.
func (d *Drive) Freeze() (thaw func()) {
	d.t.Helper()
	Check(d.t, ioctlOn(d.Dir, ioctlFreeze))
	thaw = func() { _ = ioctlOn(d.Dir, ioctlThaw) }
	d.t.Cleanup(thaw)
	return thaw
}

// Fail makes the drive lose what it has not synced and fail every call with EIO,
// until it is mounted again.
func (d *Drive) Fail() {
	d.t.Helper()
	const withoutFlushing = 2
	f, err := os.Open(d.Dir)
	Check(d.t, err)
	Check(d.t, errors.Join(unix.IoctlSetPointerInt(int(f.Fd()), ioctlShutdown, withoutFlushing), f.Close()))
}

// Reads returns the block device's own count of read requests and bytes.
func (d *Drive) Reads() (requests, bytes int64) {
	d.t.Helper()
	counters, err := os.ReadFile(filepath.Join("/sys/block", filepath.Base(d.device), "stat"))
	Check(d.t, err)
	var merged, sectors int64
	_, err = fmt.Sscan(string(counters), &requests, &merged, &sectors)
	Check(d.t, err)
	return requests, sectors * 512
}

func ioctlOn(dir string, request uint) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.IoctlSetInt(int(f.Fd()), request, 0), f.Close())
}

// DropCache syncs the files at or under path and evicts them from the page
// cache. It works on a mount too, where the next read then reaches the daemon.
func DropCache(t testing.TB, path string) {
	t.Helper()
	Check(t, filepath.WalkDir(path, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		f, err := os.Open(name)
		if err != nil {
			return err
		}
		return errors.Join(f.Sync(), evict(f), f.Close())
	}))
}

func evict(f *os.File) error { return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }

// Space returns what df says of the filesystem at dir, in bytes.
func Space(t testing.TB, dir string) (total, available int64) {
	t.Helper()
	var s unix.Statfs_t
	Check(t, unix.Statfs(dir, &s))
	return int64(s.Blocks) * s.Frsize, int64(s.Bavail) * s.Frsize
}
