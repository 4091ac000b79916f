package tree

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/numbering"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// ErrInvalid means that what a Rewriter was given cannot be part of a tree of files.
var ErrInvalid = errors.New("it does not describe a valid tree of files")

func invalid(ino Ino, what string) error { return fmt.Errorf("%w: inode %d %s", ErrInvalid, ino, what) }

// Rewriter sets the files of a seized tree to given states. Each call leaves the records of the
// one file sound, whatever it is given, and may be repeated. Whether names and files fit
// together is for Check. No call changes a file's times.
type Rewriter struct {
	tree  *Tree
	class space.Class
}

// Rewriter returns one whose changes are of a class.
func (t *Tree) Rewriter(c space.Class) Rewriter { return Rewriter{t, c} }

// File is all of an inode but its content, its entries and its extended attributes.
type File struct {
	Attr
	// Parent is for directories, and Target for symbolic links.
	Parent Ino
	Target string
}

// FileOf returns an inode as of a moment, with live numbers. It has none if the inode does not
// exist or has no name. A directory's links follow from its entries, and are given as 2.
func FileOf(tx *metadata.Tx, at history.Snapshot, ino Ino) (f File, in metadata.Inode, err error) {
	if uint64(ino) > at.Highest {
		return f, in, nil
	}
	in, ok, err := tx.Inode(In(at, ino))
	if !ok || in.Nlink == 0 || in.Flags&metadata.Dying != 0 {
		return f, metadata.Inode{}, err
	}
	f = File{Attr: in.Attr, Parent: Live(in.Parent), Target: in.Target}
	if f.Ino, f.MappedBytes = ino, 0; isDir(&in) {
		f.Nlink = 2
	}
	return f, in, nil
}

func (f File) check() error {
	_, err := newInode(Node{Mode: f.Mode, Target: f.Target})
	switch {
	case err != nil || f.Type() == 0 || f.Mode&^(syscall.S_IFMT|permissionBits) != 0 || strings.Contains(f.Target, "\x00"):
		return invalid(f.Ino, "has an impossible mode or target")
	case f.Nlink == 0 || f.Size < 0 || max(f.Atime.Nsec, f.Mtime.Nsec, f.Ctime.Nsec) >= 1e9:
		return invalid(f.Ino, "has an impossible size, time or count of links")
	}
	return nil
}

func (f File) applyTo(in *metadata.Inode) {
	in.Mode, in.UID, in.GID, in.Atime, in.Mtime, in.Ctime = f.Mode, f.UID, f.GID, f.Atime, f.Mtime, f.Ctime
	in.Rdev, in.Parent, in.Target = f.Rdev, f.Parent, f.Target
	switch {
	case isDir(in):
		in.Size, in.Nlink = directoryBytes, max(in.Nlink, 2)
	case in.Type() == syscall.S_IFLNK:
		in.Size, in.Nlink = int64(len(f.Target)), f.Nlink
	default:
		in.Nlink = f.Nlink
	}
}

// Create makes an empty file, in place of whatever has its number.
func (w Rewriter) Create(f File) error {
	if err := f.check(); err != nil {
		return err
	}
	return w.replace(f.Ino, func(tx *metadata.Tx) error {
		in := metadata.Inode{Attr: Attr{Ino: f.Ino}}
		if f.applyTo(&in); in.Type() == syscall.S_IFREG {
			in.Size = f.Size
		}
		tx.PutInode(&in)
		return numbering.Adopt((*engine.Tx)(tx), uint64(f.Ino))
	})
}

// Delete removes a file with all that it has, if it exists.
func (w Rewriter) Delete(ino Ino) error {
	return w.replace(ino, func(*metadata.Tx) error { return nil })
}

// replace calls then in the update after which an inode is gone.
func (w Rewriter) replace(ino Ino, then func(*metadata.Tx) error) error {
	for gone := false; !gone; {
		if err := w.tree.update(w.class, func(tx *metadata.Tx) (err error) {
			if gone, err = w.shed(tx, ino); gone && err == nil {
				return then(tx)
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// shed takes one bounded step in deleting a file.
func (w Rewriter) shed(tx *metadata.Tx, ino Ino) (gone bool, err error) {
	in, exists, err := tx.Inode(ino)
	if !exists {
		return err == nil, err
	}
	orphan := in.Nlink == 0 || !in.Void.Empty()
	var entries []metadata.Entry
	if limit := max(w.tree.stepExtents/4, 1); isDir(&in) {
		entries, err = tx.Entries(&in, 0, limit)
	} else if in.Type() == syscall.S_IFREG {
		err = w.tree.unmap(tx, &in, metadata.Range{End: MaxFileBytes})
	}
	for _, e := range entries {
		err = cmp.Or(err, takeEntry(tx, &in, e.Name))
	}
	if err == nil && len(entries) == 0 && in.Void.Empty() {
		gone, err = w.tree.shedXattrs(tx, &in)
	}
	if !gone || err != nil {
		tx.PutInode(&in)
		return false, err
	}
	if orphan {
		tx.SetOrphan(ino, false)
	}
	scatter.Unmark((*engine.Tx)(tx), uint64(ino))
	return true, tx.DeleteInode(&in)
}

// named refuses a file that a stream has no business with.
func named(fn inodeFunc) inodeFunc {
	return func(tx *metadata.Tx, in *metadata.Inode) error {
		if in.Nlink == 0 || !(*engine.Tx)(tx).Has(fields.FileKey(fields.Inode, uint64(in.Ino))) {
			return syscall.ESTALE
		}
		return fn(tx, in)
	}
}

// explain turns the errors that only wrong arguments cause into ErrInvalid.
func explain(ino Ino, err error) error {
	//nolint:errorlint // the same errno from a disk comes wrapped, and is no fault of the arguments
	switch err {
	case syscall.ESTALE:
		return invalid(ino, "is changed, or cloned from, and does not exist")
	case syscall.EISDIR, syscall.ENOTDIR, syscall.EINVAL, syscall.EFBIG, syscall.ENOENT, syscall.ENAMETOOLONG, syscall.ERANGE, syscall.EOPNOTSUPP:
		return invalid(ino, fmt.Sprintf("cannot take a change (%v)", err))
	}
	return err
}

func (w Rewriter) edit(ino Ino, fn inodeFunc) error {
	return explain(ino, w.tree.update(w.class, func(tx *metadata.Tx) error { return edit(tx, ino, named(fn)) }))
}

func (w Rewriter) editContent(ino Ino, fn inodeFunc) error {
	return explain(ino, w.tree.editContent(ino, w.class, named(fn)))
}

// Update gives a file other attributes, and the same type.
func (w Rewriter) Update(f File) error {
	if err := f.check(); err != nil {
		return err
	}
	if f.Type() == syscall.S_IFREG {
		return w.editContent(f.Ino, func(tx *metadata.Tx, in *metadata.Inode) error {
			f.applyTo(in)
			return w.tree.resize(tx, in, f.Size)
		})
	}
	return w.edit(f.Ino, func(_ *metadata.Tx, in *metadata.Inode) error {
		if in.Type() != f.Type() {
			return syscall.EINVAL
		}
		f.applyTo(in)
		return nil
	})
}

// SetXattr stores an extended attribute, or with a nil value removes it. An ACL leaves the mode alone.
func (w Rewriter) SetXattr(ino Ino, name string, value []byte) error {
	return w.edit(ino, func(tx *metadata.Tx, in *metadata.Inode) (err error) {
		switch err = checkXattrName(name); {
		case err != nil:
		case len(value) > MaxXattrValueBytes:
			err = syscall.ERANGE
		case isACL(name) && value != nil:
			if _, err = parseACL(value); err == nil {
				err = storeACL(tx, in, name, value)
			}
		case isACL(name):
			err = storeACL(tx, in, name, nil)
		case value == nil:
			_, err = tx.RemoveXattr(in, name)
		default:
			_, err = tx.SetXattr(in, name, value)
		}
		// The new attributes may come before the old ones go.
		if in.XattrListBytes > 2*MaxXattrListBytes || in.XattrValueBytes > 2*MaxXattrBytes {
			return syscall.ERANGE
		}
		return err
	})
}

// SetEntry points a name at an inode of a type, which need not exist yet. With no inode it removes the name.
func (w Rewriter) SetEntry(dir Ino, name string, ino Ino, fileType uint32) error {
	return w.edit(dir, func(tx *metadata.Tx, in *metadata.Inode) error {
		if !isDir(in) {
			return syscall.ENOTDIR
		}
		if err := checkName(name); err != nil {
			return err
		}
		if err := takeEntry(tx, in, name); err != nil || ino == 0 {
			return err
		}
		if _, err := tx.SetEntry(in, name, Attr{Ino: ino, Mode: fileType}); err != nil || fileType&syscall.S_IFMT != syscall.S_IFDIR {
			return err
		}
		return addLink(in)
	})
}

func takeEntry(tx *metadata.Tx, dir *metadata.Inode, name string) error {
	e, ok, err := tx.RemoveEntry(dir, name)
	if ok && e.Type == syscall.S_IFDIR {
		dropSubdirectory(dir)
	}
	return err
}

func within(in *metadata.Inode, off, length int64) error {
	if off < 0 || length <= 0 || length > in.Size-off {
		return syscall.EFBIG
	}
	return checkRegular(in)
}

// Write stores bytes within a file's size.
func (w Rewriter) Write(ino Ino, p []byte, off int64) error {
	err := w.tree.store.View(func(tx *metadata.Tx) error {
		in, err := load(tx, ino)
		if err != nil {
			return err
		}
		return named(func(_ *metadata.Tx, in *metadata.Inode) error { return within(in, off, int64(len(p))) })(tx, &in)
	})
	for writing := w.tree.StartWrite(ino, p, off, KeepTimes); err == nil && !writing.Done(); {
		err = writing.step()
	}
	return explain(ino, err)
}

// Punch makes a hole within a file's size.
func (w Rewriter) Punch(ino Ino, off, length int64) error {
	return w.editContent(ino, func(tx *metadata.Tx, in *metadata.Inode) error {
		if err := within(in, off, length); err != nil {
			return err
		}
		return w.tree.unmap(tx, in, metadata.Range{Start: off, End: off + length})
	})
}

// Share clones a range that lies within the sizes of both files. src may be in a snapshot.
func (w Rewriter) Share(src Ino, srcOff int64, dst Ino, off, length int64) error {
	for done := int64(0); length > 0 || done == 0; srcOff, off, length = srcOff+done, off+done, length-done {
		if err := w.editContent(dst, func(tx *metadata.Tx, to *metadata.Inode) error {
			from, err := load(tx, src)
			if err == nil {
				err = cmp.Or(within(&from, srcOff, length), within(to, off, length))
			}
			if err == nil && src == dst && srcOff < off+length && off < srcOff+length {
				err = syscall.EINVAL
			}
			if err == nil {
				done, err = w.tree.share(tx, &from, srcOff, to, metadata.Range{Start: off, End: off + length})
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}
