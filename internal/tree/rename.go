package tree

import (
	"cmp"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// place is one side of a rename. The two share a dir if it is the same one.
type place struct {
	dir  *metadata.Inode
	name string
	// file has no type if the name is free, and no number if its inode is lost.
	file metadata.Inode
	// toOther is the branch of dir that holds the other side.
	toOther branch
}

func (p *place) taken() bool { return p.file.Type() != 0 }

// Rename is RenameAs for root.
func (t *Tree) Rename(fromDir Ino, fromName string, toDir Ino, toName string, flags uint32) error {
	return t.RenameAs(0, 0, fromDir, fromName, toDir, toName, flags)
}

// RenameAs moves a name, with the flags of renameat2(2). uid and gid own the whiteout, if one is asked for.
func (t *Tree) RenameAs(uid, gid uint32, fromDir Ino, fromName string, toDir Ino, toName string, flags uint32) error {
	if flags&^(unix.RENAME_NOREPLACE|unix.RENAME_WHITEOUT) != 0 && flags != unix.RENAME_EXCHANGE {
		return syscall.EINVAL
	}
	if err := cmp.Or(checkName(fromName), checkName(toName)); err != nil {
		return err
	}
	if err := t.enter(fromDir, toDir); err != nil {
		return err
	}
	defer t.leave()
	exchange := flags == unix.RENAME_EXCHANGE
	from, to := place{name: fromName}, place{name: toName}
	if fromDir != toDir {
		t.moving.Lock()
		defer t.moving.Unlock()
		if from.toOther = t.branchTo(fromDir, toDir); exchange {
			to.toOther = t.branchTo(toDir, fromDir)
		}
	}
	return t.removing(space.Grows, func(tx *metadata.Tx) (victim metadata.Inode, err error) {
		if err := from.find(tx, fromDir, nil); err != nil {
			return victim, err
		}
		if err := to.find(tx, toDir, from.dir); err != nil {
			return victim, err
		}
		switch {
		case !from.taken(), !to.taken() && exchange:
			return victim, syscall.ENOENT
		case to.taken() && flags&unix.RENAME_NOREPLACE != 0:
			return victim, syscall.EEXIST
		case from.file.Ino == 0, to.file.Ino == 0 && exchange:
			return victim, syscall.EIO
		case from.file.Ino == to.file.Ino:
			return victim, nil
		case exchange:
			return victim, rename(tx, &from, &to, true)
		}
		if err = rename(tx, &from, &to, false); err == nil && flags&unix.RENAME_WHITEOUT != 0 {
			err = t.whiteOut(tx, &from, uid, gid)
		}
		return to.file, err
	})
}

// whiteOut fills a free name with the device 0:0, by which an overlay hides its lower layers' file.
func (t *Tree) whiteOut(tx *metadata.Tx, at *place, uid, gid uint32) error {
	in, err := t.newChild(tx, at.dir, Node{Mode: syscall.S_IFCHR, UID: uid, GID: gid})
	if err != nil {
		return err
	}
	return giveName(tx, &in, at.dir, at.name, in.Ctime)
}

func (p *place) find(tx *metadata.Tx, dir Ino, loaded *metadata.Inode) error {
	if p.dir, p.file = loaded, (metadata.Inode{}); loaded == nil || loaded.Ino != dir {
		in, err := loadDir(tx, dir)
		if err != nil {
			return err
		}
		p.dir = &in
	}
	e, ok, err := tx.Entry(dir, p.name)
	if ok {
		p.file = loadVictim(tx, e)
	}
	return err
}

func rename(tx *metadata.Tx, from, to *place, exchange bool) error {
	now := metadata.Now()
	if to.taken() && to.file.Ino == 0 {
		// The name may be a made-up one, whose record is not where a new entry goes.
		if _, _, err := tx.RemoveEntry(to.dir, to.name); err != nil {
			return err
		}
	}
	if err := move(tx, from, to, now); err != nil {
		return err
	}
	if exchange {
		if err := move(tx, to, from, now); err != nil {
			return err
		}
	} else {
		if to.taken() {
			if err := dropName(tx, &to.file, to.dir, isDir(&from.file), now); err != nil {
				return err
			}
		}
		if _, _, err := tx.RemoveEntry(from.dir, from.name); err != nil {
			return err
		}
	}
	touch(from.dir, now)
	touch(to.dir, now)
	tx.PutInode(from.dir)
	tx.PutInode(to.dir)
	return nil
}

// move points the name of one place at the file of the other, and stores the file.
func move(tx *metadata.Tx, from, to *place, now Time) error {
	file := &from.file
	if isDir(file) && from.dir != to.dir {
		if err := from.toOther.checkMove(file.Ino); err != nil {
			return err
		}
		if err := addLink(to.dir); err != nil {
			return err
		}
		dropSubdirectory(from.dir)
		file.Parent = to.dir.Ino
	}
	file.Ctime = now
	tx.PutInode(file)
	_, err := tx.SetEntry(to.dir, to.name, file.Attr)
	return err
}
