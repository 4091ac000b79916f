package disk

import (
	"fmt"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// directory is the Backend for a directory of this machine. It works relative to
// an open descriptor, so it can neither recreate a directory that was deleted
// nor write into whatever takes its place.
type directory struct {
	path  string
	root  int
	id    identity
	place place
	site  site
	files fileCache

	mu     sync.Mutex
	calls  int
	closed bool
}

// OpenDir is the Opener for directories of this machine.
func OpenDir(path string, create bool) (Backend, error) {
	if IsRemote(path) {
		return nil, fmt.Errorf("%s is on another machine, and only a directory will do here", path)
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	d := &directory{path: path, site: siteOf(path)}
	if err := d.site.admit(); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	defer d.site.leave()
	if err := d.open(create); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, withOwner(unix.AT_FDCWD, path, err))
	}
	return d, nil
}

func (d *directory) open(create bool) (err error) {
	if create {
		if err := makeRoot(d.path); err != nil {
			return err
		}
	}
	if d.root, d.id, err = openRoot(d.path); err != nil {
		return err
	}
	if d.place, err = locate(d.root, d.id); err != nil {
		closeDescriptor(d.root)
		return err
	}
	d.files.open(d.root)
	return nil
}

func makeRoot(path string) error {
	if _, err := identify(unix.AT_FDCWD, path); !isErrno(err, unix.ENOENT) {
		return nil
	}
	parent, _, err := openRoot(filepath.Dir(path))
	if err != nil {
		return fmt.Errorf("its parent directory must exist: %w", err)
	}
	defer closeDescriptor(parent)
	err = uninterrupted(func() error { return unix.Mkdirat(parent, filepath.Base(path), directoryMode) })
	if err := except(err, unix.EEXIST); err != nil {
		return err
	}
	return syncDirectory(parent)
}

func openRoot(path string) (int, identity, error) {
	fd, err := openAt(unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY)
	if isErrno(err, unix.ENOENT, unix.ENOTDIR) || isDisconnected(err) {
		// The errno stays out of the chain, where it would pass for a missing file.
		return -1, identity{}, fmt.Errorf("%w (%s)", ErrGone, err.Error())
	}
	if err != nil {
		return -1, identity{}, err
	}
	id, err := identify(fd, "")
	if err != nil {
		closeDescriptor(fd)
	}
	return fd, id, err
}

func isDisconnected(err error) bool {
	return isErrno(err, unix.ENOTCONN, unix.ECONNABORTED, unix.ESTALE, unix.ENODEV, unix.EHOSTDOWN)
}

// call keeps the descriptors open while fn runs, and says where it failed.
func (d *directory) call(verb, name string, fn func() error) error {
	err := ErrGone
	if d.enter() {
		defer d.leave()
		if err = fn(); err == nil {
			return nil
		}
		if isDisconnected(err) || isErrno(err, unix.ENOENT) && !d.isAtPath() {
			err = fmt.Errorf("%w (%s)", ErrGone, err.Error())
		}
		err = withOwner(d.root, name, err)
	}
	return fmt.Errorf("%s %s: %w", verb, filepath.Join(d.path, name), err)
}

func (d *directory) isAtPath() bool {
	id, err := identify(unix.AT_FDCWD, d.path)
	return err == nil && id == d.id
}

func (d *directory) enter() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.calls++
	}
	return !d.closed
}

func (d *directory) leave() {
	d.mu.Lock()
	d.calls--
	last := d.closed && d.calls == 0
	d.mu.Unlock()
	if last {
		d.files.close()
		// A child between fork and exec shares the descriptor, and so the lock.
		_ = unix.Flock(d.root, unix.LOCK_UN)
		closeDescriptor(d.root)
		d.site.leave()
	}
}

func (d *directory) Lock() error {
	return d.call("lock", ".", func() error {
		err := uninterrupted(func() error { return unix.Flock(d.root, unix.LOCK_EX|unix.LOCK_NB) })
		if !isErrno(err, unix.EWOULDBLOCK) {
			return err
		}
		if d.site.hasStragglers() {
			return fmt.Errorf("%w, or %w", errStragglers, ErrLocked)
		}
		return ErrLocked
	})
}

// Close leaves the lock and the descriptors to the last call under way, if there
// is one. A write that is stuck can then never land among those of a new owner.
func (d *directory) Close() error {
	d.mu.Lock()
	again := d.closed
	if !again {
		d.closed = true
		d.calls++
		d.site.join()
	}
	d.mu.Unlock()
	if !again {
		d.leave()
	}
	return nil
}
