// Package mount attaches a FUSE connection to a directory and detaches it:
// with mount(2) for root, and through fusermount3 for everyone else.
package mount

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

const devicePath = "/dev/fuse"

// Point is a directory with a filesystem that Attach mounted on it.
type Point struct {
	path   string
	number uint64 // st_dev, which tells this mount from a later one at the same path
	device int
	// flusher is the thread that is in Flush.
	flusher atomic.Uint32
	// Block says that the mount is of the type fuseblk. NotBlock says why not, if
	// the options asked for that.
	Block    bool
	NotBlock error
}

// Attach mounts a new connection on dir, in place of one whose daemon has died.
// The caller owns the descriptor. Calls on the filesystem wait until it is served.
func Attach(source, dir string, o Options) (p *Point, device int, err error) {
	path, err := resolve(dir)
	if err != nil {
		return nil, 0, fmt.Errorf("mount point %q: %w; name an existing directory", dir, err)
	}
	if err := clearDead(path); err != nil {
		return nil, 0, err
	}
	p, o = &Point{path: path}, o.forKernel()
	if o.Syncfs {
		device, p.NotBlock = attachOnLoop(source, path, o)
		p.Block = p.NotBlock == nil
	}
	switch {
	case p.Block:
	case os.Geteuid() == 0:
		device, err = attachDirectly(source, path, o)
	default:
		device, err = attachByHelper(source, path, o)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("mount on %q: %w", path, err)
	}
	if p.number, err = deviceNumber(unix.AT_FDCWD, path); err != nil {
		return nil, 0, errors.Join(fmt.Errorf("inspect the mount on %q: %w", path, err), unix.Close(device), detach(path, true))
	}
	p.device = device
	return p, device, nil
}

func openDevice() (int, error) {
	device, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open %s: %w; run modprobe fuse, or give the container that device", devicePath, err)
	}
	return device, nil
}

// mountData is what root tells mount(2) about a connection.
func mountData(device int, o Options) string {
	return fmt.Sprintf("fd=%d,rootmode=%o,user_id=0,group_id=%d,allow_other,default_permissions", device, unix.S_IFDIR, os.Getegid()) + o.extras()
}

func attachDirectly(source, path string, o Options) (int, error) {
	device, err := openDevice()
	if err != nil {
		return 0, err
	}
	if err = unix.Mount(source, path, report.FilesystemType, o.flags, mountData(device, o)); err == nil {
		return device, nil
	}
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w; mounting needs CAP_SYS_ADMIN, which this root lacks", err)
	}
	return 0, errors.Join(err, unix.Close(device))
}

// resolve returns dir's path as the mount table spells it. Unlike lstat,
// O_PATH asks nothing of a filesystem mounted there, which may be dead.
func resolve(dir string) (string, error) {
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	path, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	return path, errors.Join(err, unix.Close(fd))
}

// deviceNumber sends no request to the filesystem.
func deviceNumber(at int, path string) (uint64, error) {
	var stat unix.Statx_t
	err := unix.Statx(at, path, unix.AT_STATX_DONT_SYNC|unix.AT_EMPTY_PATH, 0, &stat)
	return unix.Mkdev(stat.Dev_major, stat.Dev_minor), err
}

// isVolume reports whether the topmost mount on path is an msrfs.
func isVolume(path string) (bool, error) {
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != path, false })
	if err != nil {
		return false, fmt.Errorf("read the mount table: %w", err)
	}
	return len(mounts) > 0 && slices.Contains([]string{report.FilesystemType, report.BlockType}, mounts[len(mounts)-1].FSType), nil
}

func clearDead(path string) error {
	for {
		if ours, err := isVolume(path); err != nil || !ours {
			return err
		}
		err := unix.Statfs(path, new(unix.Statfs_t))
		if !errors.Is(err, unix.ENOTCONN) && !errors.Is(err, unix.ECONNABORTED) {
			return fmt.Errorf("a volume is already mounted on %q; unmount it or choose another directory", path)
		}
		if err := detach(path, true); err != nil {
			return err
		}
	}
}

// Detach unmounts the msrfs on dir. If that is in use the error wraps EBUSY,
// unless lazy, which hides the mount now and ends it with its last user.
func Detach(dir string, lazy bool) error {
	path, err := resolve(dir)
	if err != nil {
		return fmt.Errorf("mount point %q: %w", dir, err)
	}
	if ours, err := isVolume(path); err != nil {
		return err
	} else if !ours {
		return fmt.Errorf("no volume is mounted on %q; findmnt -t %s,%s lists those that are", path, report.FilesystemType, report.BlockType)
	}
	return detach(path, lazy)
}

// Detach unmounts p lazily, and does nothing if its path no longer leads to it.
func (p *Point) Detach() error {
	leave := func() error {
		if !p.isAt(unix.AT_FDCWD, p.path) {
			return nil
		}
		return detach(p.path, true)
	}
	if os.Geteuid() != 0 {
		return leave()
	}
	// umount(2) may wait for this daemon, and root calls it here and not in a helper.
	return withoutDescriptor(p.device, leave)
}

func (p *Point) isAt(at int, path string) bool {
	number, err := deviceNumber(at, path)
	return err == nil && number == p.number
}

func detach(path string, lazy bool) error {
	var err error
	switch {
	case os.Geteuid() != 0:
		err = detachByHelper(path, lazy)
	case lazy:
		err = unix.Unmount(path, unix.UMOUNT_NOFOLLOW|unix.MNT_DETACH)
	default:
		err = unix.Unmount(path, unix.UMOUNT_NOFOLLOW)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("unmount %q: %w; stop the programs that use it (fuser -m lists them) and try again", path, err)
	}
	return fmt.Errorf("unmount %q: %w", path, err)
}

// RaiseReadahead lifts the kernel's limit of 128 KiB, which INIT can only
// lower. It takes root and a writable /sys.
func (p *Point) RaiseReadahead(bytes int) error {
	name := fmt.Sprintf("%d:%d", unix.Major(p.number), unix.Minor(p.number))
	if p.Block {
		name += "-fuseblk"
	}
	return os.WriteFile("/sys/class/bdi/"+name+"/read_ahead_kb", []byte(strconv.Itoa(bytes>>10)), 0o600)
}
