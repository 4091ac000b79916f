package mount

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// onOwnThread runs fn on a thread that ends with it, so fn may change the thread.
func onOwnThread(fn func() error) error {
	result := make(chan error)
	go func() {
		// A thread that is never unlocked ends with its goroutine.
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread never ends. While it is held, another must be chosen.
			defer runtime.UnlockOSThread()
			result <- onOwnThread(fn)
			return
		}
		result <- fn()
	}()
	return <-result
}

// withoutDescriptor runs fn on a thread that has its own copy of the descriptor
// table, less fd. A thread that waits on the daemon's own mount cannot be
// killed. If it also kept the device open, then after kill -9 the connection
// would never be aborted, and the thread and the mount would hang for good.
func withoutDescriptor(fd int, fn func() error) error {
	return onOwnThread(func() error {
		err := unix.CloseRange(uint(fd), uint(fd), unix.CLOSE_RANGE_UNSHARE)
		if err != nil { // before Linux 5.9
			if err = unix.Unshare(unix.CLONE_FILES); err == nil {
				_ = unix.Close(fd) // it may be closed already
			}
		}
		if err != nil {
			return fmt.Errorf("give a thread its own descriptors: %w", err)
		}
		return fn()
	})
}

// withoutFiles is withoutDescriptor for a longer wait, through which the copies of
// other descriptors would keep deleted shards and closed sockets alive. It keeps
// only those that the Go runtime may use on any thread.
func withoutFiles(fn func() error) error {
	kept, err := runtimeDescriptors()
	if err != nil {
		return err
	}
	return onOwnThread(func() error {
		from := kept[len(kept)-1] + 1
		err := unix.CloseRange(from, math.MaxUint32, unix.CLOSE_RANGE_UNSHARE)
		for i := 1; i < len(kept) && err == nil; i++ {
			if kept[i-1]+1 < kept[i] {
				err = unix.CloseRange(kept[i-1]+1, kept[i]-1, 0)
			}
		}
		if err != nil {
			return fmt.Errorf("give a thread its own descriptors, which takes Linux 5.9: %w", err)
		}
		return fn()
	})
}

// runtimeDescriptors lists the standard three and those of the poller, in order.
var runtimeDescriptors = sync.OnceValues(func() ([]uint, error) {
	entries, err := os.ReadDir("/proc/self/fd")
	kept := []uint{0, 1, 2}
	for _, entry := range entries {
		fd, _ := strconv.ParseUint(entry.Name(), 10, 32)          // all names there are numbers
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name()) // the poller's are never closed
		if strings.HasPrefix(target, "anon_inode:[event") {
			kept = append(kept, uint(fd))
		}
	}
	slices.Sort(kept)
	return kept, err
})
