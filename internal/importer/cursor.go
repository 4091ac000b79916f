package importer

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// directory is one of the merged tree. It has the same path below each source that has it, and
// below the destination.
type directory struct {
	// parent is nil for the top.
	parent *directory
	name   string
	// sources have it, and the first gives it its attributes.
	sources []*source
	// accessed and modified are from before the import, which changes them in the sources.
	accessed, modified unix.Timespec
	// exists says that the volume has it. One that could not be made takes no files.
	exists bool
}

// path leads from the top to a name in the directory.
func (d *directory) path(name string) string {
	if d.parent == nil {
		return name
	}
	return d.parent.path(filepath.Join(d.name, name))
}

// cursor reaches the directories below a root. It follows no symbolic link on the way, so
// whoever may change the tree cannot lead an import by root out of it.
type cursor struct {
	root int
	// at is the directory that fd is open on, or nil.
	at *directory
	fd int
}

const pathOnly = unix.O_PATH | unix.O_DIRECTORY | unix.O_CLOEXEC

func openCursor(path string) (*cursor, error) {
	root, err := unix.Open(path, pathOnly, 0)
	if err != nil {
		return nil, err
	}
	return &cursor{root: root}, nil
}

// reach returns a short path to a name in a directory, which is good until the next call.
// Attributes of files that cannot be opened can be reached only by a path.
func (c *cursor) reach(d *directory, name string) (string, error) {
	if c.at != d {
		fd, err := c.walk(d)
		if err != nil {
			return "", err
		}
		c.leave()
		c.at, c.fd = d, fd
	}
	return within(c.fd, name), nil
}

func within(dir int, name string) string { return fmt.Sprintf("/proc/self/fd/%d/%s", dir, name) }

func (c *cursor) walk(d *directory) (int, error) {
	if d.parent == nil {
		return unix.Openat(c.root, ".", pathOnly, 0)
	}
	parent, err := c.walk(d.parent)
	if err != nil {
		return -1, err
	}
	defer unix.Close(parent) //nolint:errcheck // it holds no data
	return unix.Openat(parent, d.name, pathOnly|unix.O_NOFOLLOW, 0)
}

// look is reach, and says what is there.
func (c *cursor) look(d *directory, name string) (path string, st unix.Stat_t, err error) {
	if path, err = c.reach(d, name); err == nil {
		err = unix.Lstat(path, &st)
	}
	return path, st, err
}

// list returns up to most of the names in a directory, sorted.
func (c *cursor) list(d *directory, most int) ([]string, error) {
	path, err := c.reach(d, ".")
	if err != nil {
		return nil, err
	}
	return namesIn(path, most)
}

// namesIn returns all if most is zero.
func namesIn(path string, most int) ([]string, error) {
	dir, err := openToRead(path, unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer dir.Close() //nolint:errcheck // only read
	names, err := dir.Readdirnames(most)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	slices.Sort(names)
	return names, bare(err)
}

func (c *cursor) leave() {
	if c.at != nil {
		_ = unix.Close(c.fd)
		c.at = nil
	}
}

func (c *cursor) close() {
	if c != nil {
		c.leave()
		_ = unix.Close(c.root)
	}
}

// openToRead leaves the access time alone if it may. It does not wait for a FIFO that has taken a
// file's place.
func openToRead(path string, flags int) (*os.File, error) {
	flags |= unix.O_NOFOLLOW | unix.O_NONBLOCK
	f, err := openFile(path, flags|unix.O_NOATIME)
	if errors.Is(err, unix.EPERM) {
		return openFile(path, flags)
	}
	return f, err
}

// openFile keeps the file out of Go's poller, whose requests a FUSE daemon would have to answer.
func openFile(path string, flags int) (*os.File, error) {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil, err
	}
	if flags&unix.O_NONBLOCK != 0 {
		_ = unix.SetNonblock(fd, false) // it makes no difference to a file
	}
	return os.NewFile(uintptr(fd), path), nil
}

// bare takes the path from an error, since one under /proc tells a person nothing.
func bare(err error) error {
	if withPath, ok := errors.AsType[*os.PathError](err); ok {
		return withPath.Err
	}
	return err
}

// identity tells one file from another.
type identity struct{ device, inode uint64 }

func identityOf(st *unix.Stat_t) identity { return identity{st.Dev, st.Ino} }

func typeOf(st *unix.Stat_t) uint32 { return st.Mode & unix.S_IFMT }
