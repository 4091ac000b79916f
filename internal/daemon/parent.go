package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/seal"
)

const (
	// childVariable marks the process that Spawn started.
	childVariable = "MSRFS_DAEMON_CHILD"
	// readyDescriptor is the child's end of the pipe that Spawn waits on.
	readyDescriptor = 3
)

// ErrChildFailed means that the daemon could not mount, and has said why.
var ErrChildFailed = errors.New("the daemon did not start")

// IsChild reports whether Spawn started this process, which must then call Run.
func IsChild() bool { return os.Getenv(childVariable) != "" }

// Spawn runs msrfs again with args, and returns once that process serves its mount.
// Until then it shares this one's standard error and process group.
// A secret reaches it through a pipe. Without one, it can ask on the terminal that is this one's input.
func Spawn(args []string, secret seal.Secret, terminal *os.File) error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("finding the msrfs program: %w; try --foreground", err)
	}
	ready, childEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ready.Close() //nolint:errcheck // only read
	// A pipe or lock that the caller left open must not live as long as the mount.
	_ = unix.CloseRange(readyDescriptor, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	child := &exec.Cmd{
		Path: program, Args: append([]string{"msrfs"}, args...),
		Env:    append(os.Environ(), childVariable+"=1"),
		Stderr: os.Stderr, ExtraFiles: []*os.File{childEnd},
	}
	if secret != nil {
		child.Stdin = bytes.NewReader(secret)
	} else if terminal != nil {
		child.Stdin = terminal
	}
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, syscall.SIGINT, syscall.SIGTERM)
	defer signal.Stop(interrupts)
	if err := errors.Join(child.Start(), childEnd.Close()); err != nil {
		return fmt.Errorf("starting the daemon: %w", err)
	}

	answer := make(chan bool, 1)
	go func() {
		n, _ := ready.Read(make([]byte, 1))
		answer <- n == 1
	}()
	select {
	case mounted := <-answer:
		if mounted {
			return nil
		}
	case <-interrupts:
		signal.Stop(interrupts)
		_ = child.Process.Signal(syscall.SIGTERM)
		_ = child.Wait()
		return ErrChildFailed
	}
	if err := child.Wait(); child.ProcessState == nil || !child.ProcessState.Exited() {
		return fmt.Errorf("the daemon ended while mounting: %w; dmesg may say why", err)
	}
	return ErrChildFailed
}

// parent is whoever waits to hear that the mount is usable: Spawn, or systemd.
type parent struct {
	pipe *os.File
}

func adoptParent() *parent {
	if !IsChild() {
		return &parent{}
	}
	// Neither may reach ssh or a hook, which could itself run msrfs mount.
	_ = os.Unsetenv(childVariable)
	unix.CloseOnExec(readyDescriptor)
	return &parent{pipe: os.NewFile(readyDescriptor, "ready")}
}

func (p *parent) waits() bool { return p.pipe != nil }

func (p *parent) ready(state *stateDir) {
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady)
	if p.pipe == nil {
		return
	}
	// No sooner than this: autofs lets only its own process group into a mount point that it
	// is waiting on, and any other would wait for itself.
	_, _ = unix.Setsid() // it fails only for the leader of a group, which Spawn's child is not
	// The caller may be reading standard error to its end, so let go of it first.
	// From here on, only a crash writes there.
	crashes, err := openLog(state.crashPath())
	if err != nil {
		crashes, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	}
	if err == nil {
		_ = unix.Dup3(int(crashes.Fd()), unix.Stderr, 0)
		_ = crashes.Close()
	}
	if null, err := os.Open(os.DevNull); err == nil {
		_ = unix.Dup3(int(null.Fd()), unix.Stdin, 0)
		_ = null.Close()
	}
	_, _ = p.pipe.Write([]byte{1})
	_ = p.pipe.Close()
}

func (p *parent) stopping() {
	_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
}
