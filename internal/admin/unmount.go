package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// releaseTimeout bounds the time from an unmount until the daemon sees it.
	releaseTimeout = 30 * time.Second
	// exitTimeout bounds the time from a daemon's last reply to its exit.
	exitTimeout = 15 * time.Second
)

var (
	// ErrMountedElsewhere means that an unmount has not ended the volume's last mount.
	ErrMountedElsewhere = errors.New("the volume is still mounted")
	// ErrLingers means that an unmount has succeeded in all but the daemon's exit.
	ErrLingers = errors.New("everything is durable, but the daemon cannot exit yet")
)

// Unmount calls detach, and returns when the daemon has made everything durable
// and has exited. Detaching is the client's part, because only the client knows
// which of several bind mounts is meant, and in which mount namespace.
func (m Mount) Unmount(ctx context.Context, detach func() error) error {
	conn, pid, err := m.dial()
	if err != nil {
		return err
	}
	defer conn.Close() //nolint:errcheck // the answer is in by then
	// Opened while the daemon is known to run, this cannot name a later process.
	// It fails across PID namespaces, where the last reply has to be enough.
	process, processErr := unix.PidfdOpen(pid, 0)
	if processErr == nil {
		defer unix.Close(process) //nolint:errcheck // nothing was written
	}

	awaiting, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	var overdue *time.Timer
	_, err = exchange(awaiting, conn, Request{Verb: VerbAwaitEnd}, func(Reply) error {
		if overdue != nil {
			overdue.Stop() // the last commit may take as long as it needs
			return nil
		}
		if err := detach(); err != nil {
			return err
		}
		overdue = time.AfterFunc(releaseTimeout, func() {
			giveUp(fmt.Errorf("%w in a container or another mount namespace; to end it there too, run: kill %d", ErrMountedElsewhere, pid))
		})
		return m.checkLast()
	})
	if errors.Is(err, ErrMountedElsewhere) {
		if _, syncErr := m.Call(ctx, Request{Verb: VerbSync}, nil); syncErr != nil {
			return syncErr
		}
	}
	if err == nil && processErr == nil && !awaitExit(process) {
		return fmt.Errorf("%w (pid %d), most likely because a disk hangs in the kernel; see dmesg", ErrLingers, pid)
	}
	return err
}

// checkLast fails if the mount table has another mount of the same daemon.
func (m Mount) checkLast() error {
	mounts, err := Mounts()
	for _, other := range mounts {
		if m.SameDaemon(other) {
			return fmt.Errorf("%w at %s; unmount that too", ErrMountedElsewhere, other.Point)
		}
	}
	return err
}

func awaitExit(pidfd int) bool {
	for deadline := time.Now().Add(exitTimeout); time.Now().Before(deadline); {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, int(time.Second.Milliseconds()))
		if ready > 0 {
			return true
		}
	}
	return false
}
