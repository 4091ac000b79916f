// Package extract copies all that can be read of a volume's tree into an
// ordinary directory, and says what it could not.
//
// It works relative to open directories, so that no path is too long, and it
// never follows a symbolic link that it has made.
package extract

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

const entriesPerPage = 256

// Totals counts what has been done so far.
type Totals struct {
	// Files counts names of every type but directories.
	Files int
	Bytes int64
	// Problems counts the calls of Options.Problem.
	Problems int
	// Unowned counts the files whose owner only root could have kept.
	Unowned int
}

// Options say whom a copy tells of its course.
type Options struct {
	// Problem gets each thing that was not copied, by its path from the root.
	Problem func(path string, cause error)
	// Progress is called often.
	Progress func(Totals)
	// Root is the directory to copy, or zero for the live root. Paths lead from it to the parts
	// that are wanted, with the directories above them. With none, all is.
	Root  tree.Ino
	Paths []string
}

type copier struct {
	tree    *tree.Tree
	options Options
	totals  Totals
	// links holds one more name for each copied file that has several, which
	// keeps the way to it short and open whatever the modes of the directories.
	links int
}

// place is a name in an open directory of the copy.
type place struct {
	dir  int
	name string
	// path is from the volume's root, for messages.
	path string
}

// Copy copies the tree into an empty directory. It goes on past whatever cannot
// be read or made, and fails only if the directory can take no more.
func Copy(ctx context.Context, t *tree.Tree, to *os.File, options Options) (Totals, error) {
	c := &copier{tree: t, options: options}
	root, err := t.GetAttr(cmp.Or(options.Root, tree.Root))
	if err != nil {
		return c.totals, fmt.Errorf("reading the root directory: %w", err)
	}
	part, err := choose(t, root.Ino, options.Paths)
	if err != nil {
		return c.totals, err
	}
	top := place{dir: int(to.Fd()), name: ".", path: "."}
	linksName := ".msrfs-links-" + rand.Text()
	if c.links, err = makeDirectory(top.dir, linksName); err != nil {
		return c.totals, fmt.Errorf("writing to %s: %w", to.Name(), err)
	}
	err = c.copyEntries(ctx, root.Ino, part, top.dir, top.path)
	if err := errors.Join(err, unix.Close(c.links), os.RemoveAll(procPath(top.dir, linksName))); err != nil {
		return c.totals, err
	}
	err = c.noteFailure(top.path, c.copyAttributes(root, top))
	return c.totals, err
}

// noteFailure reports the error of one file, or returns it if all others would fail too.
func (c *copier) noteFailure(path string, err error) error {
	var unreadable *readError
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		return err
	case !errors.As(err, &unreadable) && endsCopy(err):
		return fmt.Errorf("writing %s: %w", path, err)
	}
	c.totals.Problems++
	c.options.Problem(path, err)
	return nil
}

func endsCopy(err error) bool {
	return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EROFS) || errors.Is(err, unix.EIO)
}

// readError is a failure of the volume, as opposed to the destination.
type readError struct{ cause error }

func (e *readError) Error() string { return "unreadable: " + e.cause.Error() }

func (c *copier) copyEntries(ctx context.Context, source tree.Ino, part wanted, dir int, dirPath string) error {
	for cookie := int64(0); ; {
		entries, more, err := part.page(c.tree, source, cookie)
		if err != nil {
			return c.noteFailure(dirPath, &readError{err})
		}
		for _, entry := range entries {
			cookie = entry.Cookie
			if entry.Name == "." || entry.Name == ".." {
				continue
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			at := place{dir: dir, name: entry.Name, path: path.Join(dirPath, entry.Name)}
			switch {
			case path.Base(entry.Name) != entry.Name:
				err = c.noteFailure(dirPath, fmt.Errorf("%q is not a valid name", entry.Name))
			case entry.Err != nil:
				err = c.noteFailure(at.path, &readError{entry.Err})
			case entry.Attr.Type() == unix.S_IFDIR:
				err = c.copyDirectory(ctx, entry.Attr, part[entry.Name], at)
			default:
				err = c.noteFailure(at.path, c.copyFile(ctx, source, entry.Attr, at))
			}
			if err != nil {
				return err
			}
			c.options.Progress(c.totals)
		}
		if !more {
			return nil
		}
	}
}

func (c *copier) copyDirectory(ctx context.Context, attr metadata.Attr, part wanted, at place) error {
	dir, err := makeDirectory(at.dir, at.name)
	if err != nil {
		return c.noteFailure(at.path, fmt.Errorf("left out, with all that is in it: %w", err))
	}
	if err := errors.Join(c.copyEntries(ctx, attr.Ino, part, dir, at.path), unix.Close(dir)); err != nil {
		return err
	}
	// The attributes come last: the mode may forbid writing, a default ACL would
	// be inherited, and each new entry changes the times.
	return c.noteFailure(at.path, c.copyAttributes(attr, at))
}

// makeDirectory accepts one that exists only as the litter of a new filesystem, such as lost+found.
func makeDirectory(parent int, name string) (int, error) {
	if err := unix.Mkdirat(parent, name, 0o700); err != nil && (!disk.Ignorable(name) || !errors.Is(err, unix.EEXIST)) {
		return 0, err
	}
	return unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
}

// copyFile copies anything but a directory.
func (c *copier) copyFile(ctx context.Context, parent tree.Ino, attr metadata.Attr, at place) error {
	linkName := strconv.FormatUint(uint64(attr.Ino), 10)
	if attr.Nlink > 1 && unix.Linkat(c.links, linkName, at.dir, at.name, 0) == nil {
		c.totals.Files++
		return nil
	}
	var err error
	switch attr.Type() {
	case unix.S_IFREG:
		err = c.copyContent(ctx, parent, attr, at)
	case unix.S_IFLNK:
		var target string
		if target, err = c.tree.Readlink(attr.Ino); err != nil {
			return &readError{err}
		}
		err = os.NewSyscallError("symlink", unix.Symlinkat(target, at.dir, at.name))
	default:
		err = os.NewSyscallError("mknod", unix.Mknodat(at.dir, at.name, attr.Type()|0o600, int(attr.Rdev)))
	}
	if err != nil {
		return err
	}
	c.totals.Files++
	if attr.Nlink > 1 {
		if err = unix.Linkat(at.dir, at.name, c.links, linkName, 0); err != nil {
			err = fmt.Errorf("copied, but not as a hard link: %w", err)
		}
	}
	return errors.Join(err, c.copyAttributes(attr, at))
}

// procPath names a file for the calls that take no directory descriptor.
func procPath(dir int, name string) string {
	return "/proc/self/fd/" + strconv.Itoa(dir) + "/" + name
}
