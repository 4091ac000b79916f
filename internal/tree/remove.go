package tree

import (
	"syscall"

	"github.com/msrfs/msrfs/metadata"
)

// Unlink removes a name that is not a directory's.
func (t *Tree) Unlink(dir Ino, name string) error { return t.remove(dir, name, false) }

// Rmdir removes an empty directory.
func (t *Tree) Rmdir(dir Ino, name string) error { return t.remove(dir, name, true) }

func (t *Tree) remove(dir Ino, name string, wantDir bool) error {
	if err := checkName(name); err != nil {
		return err
	}
	var victim metadata.Inode
	err := t.update(steady, func(tx *metadata.Tx) error {
		parent, err := loadDir(tx, dir)
		if err != nil {
			return err
		}
		e, ok, err := tx.RemoveEntry(&parent, name)
		if err != nil {
			return err
		}
		if !ok {
			return syscall.ENOENT
		}
		if victim, err = load(tx, e.Ino); err != nil {
			return err
		}
		now := metadata.Now()
		if err := t.dropName(tx, &victim, &parent, wantDir, now); err != nil {
			return err
		}
		touch(&parent, now)
		tx.PutInode(&parent)
		return nil
	})
	if err == nil {
		t.finish(&victim)
	}
	return err
}

// dropName accounts for a file's loss of its name in dir, and stores or deletes
// the file. The caller stores dir, and calls finish after the update.
func (t *Tree) dropName(tx *metadata.Tx, in, dir *metadata.Inode, wantDir bool, now Time) error {
	switch {
	case wantDir && !isDir(in):
		return syscall.ENOTDIR
	case !wantDir && isDir(in):
		return syscall.EISDIR
	case in.Entries > 0:
		return syscall.ENOTEMPTY
	case wantDir:
		in.Nlink = 0
		dir.Nlink--
	default:
		in.Nlink--
	}
	in.Ctime = now
	if in.Nlink == 0 {
		tx.SetOrphan(in.Ino, true)
		_, err := t.cleanUp(tx, in)
		return err
	}
	tx.PutInode(in)
	return nil
}
