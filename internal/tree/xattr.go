package tree

import (
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// The limits of extended attributes. The first two are those of Linux itself.
const (
	MaxXattrValueBytes = 64 << 10 // one value
	MaxXattrListBytes  = 64 << 10 // all names of a file, each with a terminator
	MaxXattrBytes      = 1 << 20  // all values of a file
)

// XattrFlags qualify SetXattr.
type XattrFlags uint32

// The first two flags have the values of setxattr(2).
const (
	XattrCreate  XattrFlags = 1
	XattrReplace XattrFlags = 2
	// XattrDropSetgid clears the setgid bit along with setting an access ACL, as
	// must happen when the caller is not in the file's group.
	XattrDropSetgid XattrFlags = 1 << 16
)

// GetXattr returns the value of an extended attribute.
func (t *Tree) GetXattr(ino Ino, name string) (value []byte, err error) {
	if err := checkXattrName(name); err != nil {
		return nil, err
	}
	err = t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) (err error) {
		var ok bool
		if value, ok, err = tx.Xattr(in, name); err == nil && !ok {
			return syscall.ENODATA
		}
		return err
	})
	return value, err
}

// ListXattrs returns the names of an inode's extended attributes.
func (t *Tree) ListXattrs(ino Ino) (names []string, err error) {
	err = t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) (err error) {
		names, err = tx.XattrNames(in)
		return err
	})
	return names, err
}

// SetXattr stores a copy of an extended attribute.
func (t *Tree) SetXattr(ino Ino, name string, value []byte, flags XattrFlags) error {
	if len(value) > MaxXattrValueBytes {
		return syscall.E2BIG
	}
	return t.editXattr(ino, name, space.Grows, func(tx *metadata.Tx, in *metadata.Inode) error {
		if isACL(name) {
			if name == accessACL && flags&XattrDropSetgid != 0 {
				in.Mode &^= syscall.S_ISGID
			}
			return setACL(tx, in, name, value)
		}
		existed, err := tx.SetXattr(in, name, value)
		switch {
		case err != nil:
			return err
		case existed && flags&XattrCreate != 0:
			return syscall.EEXIST
		case !existed && flags&XattrReplace != 0:
			return syscall.ENODATA
		}
		return nil
	})
}

// RemoveXattr removes an extended attribute. As on ext4, an ACL need not exist.
func (t *Tree) RemoveXattr(ino Ino, name string) error {
	return t.editXattr(ino, name, space.Frees, func(tx *metadata.Tx, in *metadata.Inode) error {
		if isACL(name) {
			return storeACL(tx, in, name, nil)
		}
		existed, err := tx.RemoveXattr(in, name)
		if err == nil && !existed {
			return syscall.ENODATA
		}
		return err
	})
}

func (t *Tree) editXattr(ino Ino, name string, c space.Class, fn inodeFunc) error {
	if err := checkXattrName(name); err != nil {
		return err
	}
	if err := t.enter(ino); err != nil {
		return err
	}
	defer t.leave()
	return t.update(c, func(tx *metadata.Tx) error {
		return edit(tx, ino, func(tx *metadata.Tx, in *metadata.Inode) error {
			in.Ctime = metadata.Now()
			if err := fn(tx, in); err != nil {
				return err
			}
			if in.XattrListBytes > MaxXattrListBytes || in.XattrValueBytes > MaxXattrBytes {
				return syscall.ENOSPC
			}
			return nil
		})
	})
}

func checkXattrName(name string) error {
	if name == "" || len(name) > MaxNameBytes {
		return syscall.ERANGE
	}
	namespace, rest, dotted := strings.Cut(name, ".")
	switch {
	case isACL(name):
		return nil
	case !dotted, namespace != "user" && namespace != "trusted" && namespace != "security":
		return syscall.EOPNOTSUPP
	case rest == "", strings.Contains(rest, "\x00"):
		return syscall.EINVAL
	}
	return nil
}
