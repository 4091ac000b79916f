package tree

import (
	"math"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Node describes an inode to be made.
type Node struct {
	// Mode holds the type and the permissions. No type means a regular file.
	Mode uint32
	// Umask applies unless the directory has a default ACL.
	Umask    uint32
	UID, GID uint32
	// Rdev is for devices, and Target for symbolic links.
	Rdev   uint32
	Target string
}

// Create makes a file of any type under a new name.
func (t *Tree) Create(dir Ino, name string, n Node) (attr Attr, err error) {
	if err := checkNewName(name); err != nil {
		return Attr{}, err
	}
	if err := t.enter(dir); err != nil {
		return Attr{}, err
	}
	defer t.leave()
	err = t.update(space.Grows, func(tx *metadata.Tx) error {
		parent, err := loadDir(tx, dir)
		if err != nil {
			return err
		}
		in, err := t.newChild(tx, &parent, n)
		if err != nil {
			return err
		}
		if isDir(&in) {
			in.Nlink, in.Parent = 1, dir
			if err := addLink(&parent); err != nil {
				return err
			}
		}
		err = giveName(tx, &in, &parent, name, in.Ctime)
		attr = in.Attr
		return err
	})
	return attr, err
}

// Tmpfile makes a regular file with no name, held once.
func (t *Tree) Tmpfile(dir Ino, n Node) (attr Attr, err error) {
	n.Mode = syscall.S_IFREG | n.Mode&permissionBits
	if err := t.enter(dir); err != nil {
		return Attr{}, err
	}
	defer t.leave()
	err = t.update(space.Grows, func(tx *metadata.Tx) error {
		parent, err := loadDir(tx, dir)
		if err != nil {
			return err
		}
		in, err := t.newChild(tx, &parent, n)
		if err != nil {
			return err
		}
		tx.PutInode(&in)
		tx.SetOrphan(in.Ino, true)
		// The hold is taken before ReapOrphans can see the file. An earlier run
		// of this function may have taken one already.
		t.Forget(attr.Ino, 1)
		attr = in.Attr
		t.Hold(in.Ino)
		t.refs.spare(in.Ino)
		return nil
	})
	if err != nil {
		t.Forget(attr.Ino, 1)
	}
	return attr, err
}

// Link gives a file a further name.
func (t *Tree) Link(ino, dir Ino, name string) (attr Attr, err error) {
	if IsPast(ino) && !IsPast(dir) {
		return Attr{}, syscall.EXDEV
	}
	if err := checkNewName(name); err != nil {
		return Attr{}, err
	}
	if err := t.enter(dir); err != nil {
		return Attr{}, err
	}
	defer t.leave()
	err = t.update(space.Grows, func(tx *metadata.Tx) error {
		parent, err := loadDir(tx, dir)
		if err != nil {
			return err
		}
		in, err := load(tx, ino)
		if err != nil {
			return err
		}
		if isDir(&in) {
			return syscall.EPERM
		}
		if in.Nlink == 0 {
			tx.SetOrphan(ino, !in.Void.Empty())
		}
		err = giveName(tx, &in, &parent, name, metadata.Now())
		attr = in.Attr
		return err
	})
	return attr, err
}

// giveName enters a file in a directory, and stores both.
func giveName(tx *metadata.Tx, in, dir *metadata.Inode, name string, now Time) error {
	existed, err := tx.SetEntry(dir, name, in.Attr)
	if err != nil {
		return err
	}
	if existed {
		return syscall.EEXIST
	}
	if err := addLink(in); err != nil {
		return err
	}
	in.Ctime = now
	touch(dir, now)
	tx.PutInode(in)
	tx.PutInode(dir)
	return nil
}

func addLink(in *metadata.Inode) error {
	if in.Nlink == math.MaxUint32 {
		return syscall.EMLINK
	}
	in.Nlink++
	return nil
}

// newChild returns an inode with what it inherits from its directory.
func (t *Tree) newChild(tx *metadata.Tx, dir *metadata.Inode, n Node) (metadata.Inode, error) {
	in, err := newInode(n)
	if err == nil {
		in.Ino, err = t.generations.newIno(tx)
	}
	if err != nil {
		return in, err
	}
	if dir.Mode&syscall.S_ISGID != 0 {
		in.GID = dir.GID
		if isDir(&in) {
			in.Mode |= syscall.S_ISGID
		}
	}
	switch {
	case in.Type() == syscall.S_IFLNK:
		in.Mode = syscall.S_IFLNK | 0o777
	case dir.Flags&metadata.HasDefaultACL != 0:
		err = inheritACL(tx, dir, &in)
	default:
		in.Mode &^= n.Umask & 0o777
	}
	return in, err
}

// newInode leaves the number to its caller.
func newInode(n Node) (in metadata.Inode, err error) {
	now := metadata.Now()
	in.Attr = Attr{Mode: n.Mode & (syscall.S_IFMT | permissionBits), UID: n.UID, GID: n.GID, Atime: now, Mtime: now, Ctime: now}
	switch in.Type() {
	case 0:
		in.Mode |= syscall.S_IFREG
	case syscall.S_IFREG, syscall.S_IFIFO, syscall.S_IFSOCK:
	case syscall.S_IFCHR, syscall.S_IFBLK:
		in.Rdev = n.Rdev
	case syscall.S_IFDIR:
		in.Size = directoryBytes
	case syscall.S_IFLNK:
		if n.Target == "" {
			return in, syscall.ENOENT
		}
		if len(n.Target) > MaxTargetBytes {
			return in, syscall.ENAMETOOLONG
		}
		in.Target, in.Size = n.Target, int64(len(n.Target))
	default:
		return in, syscall.EINVAL
	}
	return in, nil
}

func checkNewName(name string) error {
	if name == "." || name == ".." {
		return syscall.EEXIST
	}
	return checkName(name)
}

func checkName(name string) error {
	switch {
	case name == "":
		return syscall.ENOENT
	case len(name) > MaxNameBytes:
		return syscall.ENAMETOOLONG
	case name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}
