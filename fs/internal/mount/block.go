package mount

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

// loopAttempts bounds the races lost to others who take the same free device.
const loopAttempts = 64

// attachOnLoop makes a mount of the type fuseblk, the only one to which the kernel
// passes sync(2). That needs a block device, of which it reads nothing.
func attachOnLoop(source, path string, o Options) (int, error) {
	if os.Geteuid() != 0 {
		return 0, errors.New("only root can make the kind of mount that gets them")
	}
	loop, err := emptyLoop()
	if err != nil {
		return 0, fmt.Errorf("there is no loop device (%w); run modprobe loop, or give the container /dev/loop-control and /dev/loop*", err)
	}
	defer loop.Close() //nolint:errcheck // nothing was written
	device, err := openBlockDevice()
	if err != nil {
		return 0, err
	}
	err = onOwnThread(func() error {
		name, err := alias(loop.Name(), source)
		if err != nil {
			return fmt.Errorf("naming the loop device: %w", err)
		}
		return unix.Mount(name, path, report.BlockType, o.flags, mountData(device, o)+",blksize="+strconv.Itoa(os.Getpagesize()))
	})
	if err != nil {
		return 0, errors.Join(fmt.Errorf("a mount of the type fuseblk failed: %w", err), unix.Close(device))
	}
	return device, nil
}

// emptyLoop returns a loop device of no bytes. The kernel releases it once it is
// neither open nor mounted, whatever has become of this process.
func emptyLoop() (*os.File, error) {
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer control.Close() //nolint:errcheck // nothing was written
	backing, err := unix.MemfdCreate(report.Subtype, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	defer unix.Close(backing) //nolint:errcheck // nothing was written
	for attempt := 1; ; attempt++ {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, fmt.Errorf("finding a free one: %w", err)
		}
		loop, err := os.OpenFile("/dev/loop"+strconv.Itoa(number), os.O_RDWR, 0)
		if err == nil {
			config := unix.LoopConfig{Fd: uint32(backing), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
			if err = unix.IoctlLoopConfigure(int(loop.Fd()), &config); err == nil {
				return loop, nil
			}
			err = errors.Join(fmt.Errorf("setting up %s: %w", loop.Name(), err), loop.Close())
		}
		// ENXIO is a device that is just being released.
		if attempt == loopAttempts || !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.ENXIO) {
			return nil, err
		}
	}
}

// alias makes source a path to a device, for this thread alone. The mount table
// shows the path by which the device was named, and clients find the daemon by it.
// The link lies in a tmpfs that is mounted nowhere and ends with the thread.
func alias(device, source string) (path string, err error) {
	if strings.Contains(source, "/") {
		return device, nil
	}
	setup, err := unix.Fsopen("tmpfs", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return "", err
	}
	defer unix.Close(setup) //nolint:errcheck // nothing was written
	if err := unix.FsconfigCreate(setup); err != nil {
		return "", err
	}
	dir, err := unix.Fsmount(setup, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(dir) //nolint:errcheck // nothing was written
	if err := errors.Join(unix.Symlinkat(device, dir, source), unix.Unshare(unix.CLONE_FS)); err != nil {
		return "", err
	}
	return source, unix.Fchdir(dir)
}

// openBlockDevice is openDevice for a fuseblk mount, whose end waits for the daemon.
// A killed daemon may be the last process of its mount namespace, and would then
// wait for itself: the kernel ends the namespace before it releases the process's
// files. Those it releases from the highest descriptor down, so a descriptor of the
// namespace below the device's makes the connection end first.
func openBlockDevice() (int, error) {
	namespace, err := ownNamespace()
	if err != nil {
		return 0, fmt.Errorf("opening the mount namespace: %w", err)
	}
	device, err := openDevice()
	if err != nil {
		return 0, err
	}
	defer unix.Close(device) //nolint:errcheck // nothing was written
	return unix.FcntlInt(uintptr(device), unix.F_DUPFD_CLOEXEC, namespace+1)
}

// ownNamespace stays open for the life of the process.
var ownNamespace = sync.OnceValues(func() (int, error) {
	return unix.Open("/proc/self/ns/mnt", unix.O_RDONLY|unix.O_CLOEXEC, 0)
})
