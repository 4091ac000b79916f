package tree

import (
	"cmp"
	"syscall"

	"github.com/msrfs/msrfs/internal/space"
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
	if err := t.enter(dir); err != nil {
		return err
	}
	defer t.leave()
	return t.removing(space.Frees, func(tx *metadata.Tx) (victim metadata.Inode, err error) {
		parent, err := loadDir(tx, dir)
		if err != nil {
			return victim, err
		}
		e, ok, err := tx.RemoveEntry(&parent, name)
		if !ok {
			return victim, cmp.Or[error](err, syscall.ENOENT)
		}
		victim = loadVictim(tx, e)
		now := metadata.Now()
		if err := dropName(tx, &victim, &parent, wantDir, now); err != nil {
			return victim, err
		}
		touch(&parent, now)
		tx.PutInode(&parent)
		return victim, nil
	})
}

// removing runs an update that may take a name from a file, which fn returns. If
// that was its last, the file's deletion starts in the same update, unless malformed
// records stand in the way. They must not keep the name from going.
func (t *Tree) removing(c space.Class, fn func(*metadata.Tx) (metadata.Inode, error)) error {
	var victim metadata.Inode
	err := t.update(c, func(tx *metadata.Tx) (err error) {
		if victim, err = fn(tx); err == nil && victim.Ino != 0 && victim.Nlink == 0 {
			_, err = t.cleanUp(tx, &victim)
		}
		return err
	})
	if isRecordError(err) {
		return t.update(c, func(tx *metadata.Tx) error {
			_, err := fn(tx)
			return err
		})
	}
	if err == nil {
		t.finish(&victim)
	}
	return err
}

// dropName accounts for a file's loss of its name in dir, and stores the file,
// unless it is lost. The caller stores dir.
func dropName(tx *metadata.Tx, in, dir *metadata.Inode, wantDir bool, now Time) error {
	switch {
	case in.Ino == 0:
		// Programs cannot learn what a lost file was, so either way of removing it works.
		if isDir(in) {
			dropSubdirectory(dir)
		}
		return nil
	case wantDir && !isDir(in):
		return syscall.ENOTDIR
	case !wantDir && isDir(in):
		return syscall.EISDIR
	case wantDir && hasEntries(tx, in.Ino):
		return syscall.ENOTEMPTY
	case wantDir:
		in.Nlink = 0
		dropSubdirectory(dir)
	default:
		in.Nlink = max(in.Nlink, 1) - 1
	}
	in.Ctime = now
	if in.Nlink == 0 {
		tx.SetOrphan(in.Ino, true)
	}
	tx.PutInode(in)
	return nil
}

// dropSubdirectory never takes the two links that a directory has of its own.
func dropSubdirectory(dir *metadata.Inode) { dir.Nlink = max(dir.Nlink, 3) - 1 }
