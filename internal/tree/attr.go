package tree

import (
	"syscall"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

const (
	permissionBits  = 0o7777
	capabilityXattr = "security.capability"
)

// Change lists the attributes to set. A nil field is left alone, except that
// Ctime then becomes the present, as does Mtime if Size is set.
type Change struct {
	Mode, UID, GID      *uint32
	Size                *int64
	Atime, Mtime, Ctime *Time
	// DropPrivileges clears setuid, setgid and file capabilities, as a change by
	// an unprivileged user must.
	DropPrivileges bool
}

// GetAttr returns the attributes of an inode.
func (t *Tree) GetAttr(ino Ino) (attr Attr, err error) {
	err = t.view(ino, func(_ *metadata.Tx, in *metadata.Inode) error {
		attr = in.Attr
		attr.Ino = ino
		return nil
	})
	return attr, err
}

// Readlink returns the target of a symbolic link.
func (t *Tree) Readlink(ino Ino) (target string, err error) {
	err = t.view(ino, func(_ *metadata.Tx, in *metadata.Inode) error {
		if in.Type() != syscall.S_IFLNK {
			return syscall.EINVAL
		}
		target = in.Target
		return nil
	})
	return target, err
}

// SetAttr changes the attributes of an inode, and returns them all.
func (t *Tree) SetAttr(ino Ino, c Change) (Attr, error) {
	if err := t.enter(ino); err != nil {
		return Attr{}, err
	}
	defer t.leave()
	var attr Attr
	apply := func(tx *metadata.Tx, in *metadata.Inode) error {
		err := t.applyChange(tx, in, c)
		attr = in.Attr
		return err
	}
	if c.Size == nil {
		err := t.update(space.Steady, func(tx *metadata.Tx) error { return edit(tx, ino, apply) })
		return attr, err
	}
	if err := t.editContent(ino, space.Frees, apply); err != nil {
		return Attr{}, err
	}
	// The count of blocks is final only once the void has been cleared.
	return t.GetAttr(ino)
}

func (t *Tree) applyChange(tx *metadata.Tx, in *metadata.Inode, c Change) error {
	now := metadata.Now()
	in.Ctime = now
	if c.Size != nil {
		if err := t.resize(tx, in, *c.Size); err != nil {
			return err
		}
		in.Mtime = now
	}
	if c.DropPrivileges {
		if err := dropPrivileges(tx, in); err != nil {
			return err
		}
	}
	assign(&in.UID, c.UID)
	assign(&in.GID, c.GID)
	assign(&in.Atime, c.Atime)
	assign(&in.Mtime, c.Mtime)
	assign(&in.Ctime, c.Ctime)
	if c.Mode == nil {
		return nil
	}
	in.Mode = in.Type() | *c.Mode&permissionBits
	return syncACLWithMode(tx, in)
}

func assign[T uint32 | Time](field, value *T) {
	if value != nil {
		*field = *value
	}
}

func (t *Tree) resize(tx *metadata.Tx, in *metadata.Inode, size int64) error {
	if size < 0 {
		return syscall.EINVAL
	}
	cut := metadata.Range{Start: size, End: in.Size}
	in.Size = size
	return t.unmap(tx, in, cut)
}

func dropPrivileges(tx *metadata.Tx, in *metadata.Inode) error {
	if isDir(in) {
		return nil
	}
	in.Mode &^= syscall.S_ISUID
	// Without group execution the setgid bit grants nothing, and Linux keeps it.
	if in.Mode&syscall.S_IXGRP != 0 {
		in.Mode &^= syscall.S_ISGID
	}
	_, err := tx.RemoveXattr(in, capabilityXattr)
	return err
}
