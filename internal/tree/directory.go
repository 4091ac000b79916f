package tree

import (
	"cmp"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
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
		in, err := t.resolve(tx, dir, name)
		attr = in.Attr
		return err
	})
	return attr, err
}

func (t *Tree) resolve(tx *metadata.Tx, dir Ino, name string) (in metadata.Inode, err error) {
	switch shown := t.shown(tx, dir); {
	case name == ".":
		in, err = load(tx, shown)
	case name == "..":
		if in, err = loadDir(tx, shown); err == nil {
			parent := parentOf(dir, &in)
			in, err = load(tx, t.shown(tx, parent))
			dir = parent
		}
	case checkName(name) != nil:
		err = checkName(name)
	case isAboveSnapshots(dir):
		in, err = resolveAboveSnapshots(tx, dir, name)
	default:
		// Only a directory has entries, so its own record need not be read.
		e, ok, failure := tx.Entry(shown, name)
		switch err = cmp.Or[error](failure, syscall.ENOENT); {
		case ok:
			in, err = loadNamed(tx, e)
		case failure == nil && ComesAndGoes(dir, name) && history.CountVisible((*engine.Tx)(tx), 1) > 0:
			in, err = load(tx, ControlDir)
		}
	}
	in.Ino = asAsked(dir, in.Ino)
	return in, err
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
			{Name: "..", Ino: parentOf(dir, in), Type: syscall.S_IFDIR, Cookie: 2},
		}[min(max(cookie, 0), 2):]
		dots = dots[:min(len(dots), max(limit, 0))]
		var entries []metadata.Entry
		var err error
		if isAboveSnapshots(dir) {
			entries, err = listAboveSnapshots(tx, dir, cookie, limit-len(dots))
		} else {
			entries, err = tx.Entries(in, cookie, limit-len(dots))
		}
		if err != nil {
			return err
		}
		if plus {
			engine.ExpectFor((*engine.Tx)(tx), entries, func(e metadata.Entry) []byte { return fields.FileKey(fields.Inode, uint64(Live(e.Ino))) })
		}
		page = append(make([]DirEntry, 0, len(dots)+len(entries)), dots...)
		for _, e := range entries {
			var child metadata.Inode
			var lost error
			if plus {
				child, lost = loadNamed(tx, e)
			}
			child.Ino = asAsked(dir, child.Ino)
			page = append(page, DirEntry{Name: e.Name, Ino: asAsked(dir, e.Ino), Type: e.Type, Cookie: e.Cookie, Attr: child.Attr, Err: lost})
		}
		return nil
	})
	return page, err
}
