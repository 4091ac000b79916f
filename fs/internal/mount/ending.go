package mount

import (
	"errors"
	"os"
	"strconv"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Delay sends the daemon a STATFS, and returns when that is answered. Until then the
// mount is not busy, but the call that unmounts it cannot return: ustat(2) holds the
// superblock's lock, and no reference to a mount. Beforehand, announce gets the
// thread that the request will name. Some architectures lack the call, arm64 for one.
func (p *Point) Delay(announce func(thread uint32)) error {
	return withoutFiles(func() error {
		announce(uint32(unix.Gettid()))
		for {
			if err := unix.Ustat(int(p.number), new(unix.Ustat_t)); !errors.Is(err, unix.EINTR) {
				return os.NewSyscallError("ustat", err)
			}
		}
	})
}

// Watch notices when a mount leaves the daemon's mount table.
type Watch struct {
	point *Point
	// table is negative if it could not be opened, and poll then only waits.
	table int
}

// Watch starts one, which must be closed.
func (p *Point) Watch() Watch {
	table, err := unix.Open("/proc/self/mountinfo", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		table = -1
	}
	return Watch{point: p, table: table}
}

// Gone waits for a change of the table, and reports whether the mount has left it.
func (w Watch) Gone(patience time.Duration) bool {
	if changed, _ := unix.Poll([]unix.PollFd{{Fd: int32(w.table), Events: unix.POLLPRI}}, int(patience.Milliseconds())); changed <= 0 {
		return false
	}
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) {
		found := unix.Mkdev(uint32(m.Major), uint32(m.Minor)) == w.point.number
		return !found, found
	})
	return err == nil && len(mounts) == 0
}

// Close ends the watch.
func (w Watch) Close() {
	if w.table >= 0 {
		_ = unix.Close(w.table)
	}
}

// IsUmount reports whether a request comes from umount(8), run by root.
func IsUmount(uid, thread uint32) bool {
	if uid != 0 {
		return false
	}
	name, err := os.ReadFile("/proc/" + strconv.FormatUint(uint64(thread), 10) + "/comm")
	return err == nil && string(name) == "umount\n"
}
