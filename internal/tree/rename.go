package tree

import (
	"cmp"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/metadata"
)

// place is one side of a rename. The two share a dir if it is the same one.
type place struct {
	dir  *metadata.Inode
	name string
	// file has the number zero if the name is free.
	file metadata.Inode
}

// Rename moves a name. The flags are those of renameat2(2), but for whiteouts.
func (t *Tree) Rename(fromDir Ino, fromName string, toDir Ino, toName string, flags uint32) error {
	if flags != 0 && flags != unix.RENAME_NOREPLACE && flags != unix.RENAME_EXCHANGE {
		return syscall.EINVAL
	}
	if err := cmp.Or(checkName(fromName), checkName(toName)); err != nil {
		return err
	}
	var to place
	err := t.update(steady, func(tx *metadata.Tx) error {
		from, err := findPlace(tx, fromDir, fromName, nil)
		if err != nil {
			return err
		}
		if to, err = findPlace(tx, toDir, toName, from.dir); err != nil {
			return err
		}
		switch {
		case from.file.Ino == 0, to.file.Ino == 0 && flags == unix.RENAME_EXCHANGE:
			return syscall.ENOENT
		case to.file.Ino != 0 && flags == unix.RENAME_NOREPLACE:
			return syscall.EEXIST
		case from.file.Ino == to.file.Ino:
			return nil
		}
		return t.rename(tx, &from, &to, flags == unix.RENAME_EXCHANGE)
	})
	if err == nil {
		t.finish(&to.file)
	}
	return err
}

func findPlace(tx *metadata.Tx, dir Ino, name string, loaded *metadata.Inode) (place, error) {
	p := place{dir: loaded, name: name}
	if loaded == nil || loaded.Ino != dir {
		in, err := loadDir(tx, dir)
		if err != nil {
			return p, err
		}
		p.dir = &in
	}
	e, ok, err := tx.Entry(dir, name)
	if ok {
		p.file, err = load(tx, e.Ino)
	}
	return p, err
}

func (t *Tree) rename(tx *metadata.Tx, from, to *place, exchange bool) error {
	now := metadata.Now()
	if err := move(tx, from, to, now); err != nil {
		return err
	}
	if exchange {
		if err := move(tx, to, from, now); err != nil {
			return err
		}
	} else {
		if to.file.Ino != 0 {
			if err := t.dropName(tx, &to.file, to.dir, isDir(&from.file), now); err != nil {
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
		if err := checkOutside(tx, to.dir.Ino, file.Ino); err != nil {
			return err
		}
		if err := addLink(to.dir); err != nil {
			return err
		}
		from.dir.Nlink--
		file.Parent = to.dir.Ino
	}
	file.Ctime = now
	tx.PutInode(file)
	_, err := tx.SetEntry(to.dir, to.name, file.Attr)
	return err
}

// checkOutside refuses to move a directory into itself, which would cut it off
// from the root.
func checkOutside(tx *metadata.Tx, dir, moved Ino) error {
	for dir != Root {
		if dir == moved {
			return syscall.EINVAL
		}
		in, err := load(tx, dir)
		if err != nil {
			return err
		}
		dir = in.Parent
	}
	return nil
}
