package mount

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// ErrUnreachable means that the mount has been moved, covered or lazily unmounted.
var ErrUnreachable = errors.New("the mount point no longer leads to this volume")

// Flush makes the kernel send the daemon the mount's dirty pages. The kernel
// does not wait for the answers, and holds some writes back until others are
// answered. So Flush goes on to send a request behind those that are queued,
// and call done once that is answered, until done returns true.
func (p *Point) Flush(done func() bool) error {
	return withoutDescriptor(p.device, func() (err error) {
		root, err := p.openRoot()
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, unix.Close(root)) }()
		p.flusher.Store(uint32(unix.Gettid()))
		defer p.flusher.Store(0)
		// syncfs also reports writes that failed earlier, which is their writers' concern.
		_ = unix.Syncfs(root)
		for {
			if err := unix.Fstatfs(root, new(unix.Statfs_t)); err != nil && !errors.Is(err, unix.EINTR) {
				return fmt.Errorf("wait for dirty pages: %w", err)
			}
			if done() {
				return nil
			}
		}
	})
}

// IsFlusher reports whether a request comes from Flush, by the thread in its header.
// That is zero for a caller outside the daemon's PID namespace.
func (p *Point) IsFlusher(thread uint32) bool { return thread != 0 && thread == p.flusher.Load() }

// openRoot makes the mount busy for a moment. A private copy of the mount would not,
// but would keep the filesystem alive, and so let an unmount return before its end.
func (p *Point) openRoot() (root int, err error) {
	at, err := unix.Open(p.path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, ErrUnreachable
	}
	defer func() { _ = unix.Close(at) }()
	if !p.isAt(at, "") {
		return 0, ErrUnreachable
	}
	if root, err = unix.Openat(at, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err != nil {
		return 0, fmt.Errorf("open the volume's root directory: %w", err)
	}
	return root, nil
}
