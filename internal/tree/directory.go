package tree

import (
	"cmp"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/metadata"
)

// DirEntry is one name in a listing.
type DirEntry struct {
	Name string
	Ino  Ino
	// Type holds the S_IFMT bits of the mode.
	Type uint32
	// Cookie resumes a listing after this entry, also in a later mount.
	Cookie int64
	// Attr is filled in on request, but never for "." and "..".
	Attr Attr
	// Err is the *LostError that stands in place of Attr.
	Err error
}

// Lookup returns the attributes of the file with a name. The name "." stands for
// any inode itself, which is how an NFS handle is resolved.
func (t *Tree) Lookup(dir Ino, name string) (attr Attr, err error) {
	err = t.store.View(func(tx *metadata.Tx) error {
		in, err := resolve(tx, dir, name)
		attr = in.Attr
		return err
	})
	return attr, err
}

func resolve(tx *metadata.Tx, dir Ino, name string) (metadata.Inode, error) {
	switch name {
	case ".":
		return load(tx, dir)
	case "..":
		in, err := loadDir(tx, dir)
		if err != nil {
			return in, err
		}
		return load(tx, in.Parent)
	}
	if err := checkName(name); err != nil {
		return metadata.Inode{}, err
	}
	// Only a directory has entries, so its own record need not be read.
	e, ok, err := tx.Entry(dir, name)
	if !ok {
		return metadata.Inode{}, cmp.Or[error](err, syscall.ENOENT)
	}
	return loadNamed(tx, e)
}

// ReadDir returns up to limit entries that come after a cookie, which is zero at
// first, and with plus their attributes. Fewer than limit means the end. An entry
// that exists throughout a listing appears in it exactly once.
func (t *Tree) ReadDir(dir Ino, cookie int64, limit int, plus bool) (page []DirEntry, err error) {
	err = t.view(dir, func(tx *metadata.Tx, in *metadata.Inode) error {
		if !isDir(in) {
			return syscall.ENOTDIR
		}
		dots := []DirEntry{
			{Name: ".", Ino: dir, Type: syscall.S_IFDIR, Cookie: 1},
			{Name: "..", Ino: in.Parent, Type: syscall.S_IFDIR, Cookie: 2},
		}[min(max(cookie, 0), 2):]
		dots = dots[:min(len(dots), max(limit, 0))]
		entries, err := tx.Entries(in, cookie, limit-len(dots))
		if err != nil {
			return err
		}
		if plus {
			engine.ExpectFor((*engine.Tx)(tx), entries, func(e metadata.Entry) []byte { return fields.FileKey(fields.Inode, uint64(e.Ino)) })
		}
		page = append(make([]DirEntry, 0, len(dots)+len(entries)), dots...)
		for _, e := range entries {
			var child metadata.Inode
			var lost error
			if plus {
				child, lost = loadNamed(tx, e)
			}
			page = append(page, DirEntry{Name: e.Name, Ino: e.Ino, Type: e.Type, Cookie: e.Cookie, Attr: child.Attr, Err: lost})
		}
		return nil
	})
	return page, err
}
