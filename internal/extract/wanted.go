package extract

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/tree"
)

// wanted is the part of a directory that is to be copied: some of its names, or if nil all.
type wanted map[string]wanted

// choose returns what some paths from the root ask for. Each must exist.
func choose(t *tree.Tree, root tree.Ino, paths []string) (wanted, error) {
	var chosen wanted
	everything := len(paths) == 0
	for _, p := range paths {
		names := strings.FieldsFunc(path.Clean("/"+p), func(r rune) bool { return r == '/' })
		ino := root
		for _, name := range names {
			attr, err := t.Lookup(ino, name)
			if _, lost := errors.AsType[*tree.LostError](err); lost {
				break // the copy reports it
			}
			if err != nil {
				return nil, fmt.Errorf("--path %s: %w; give it from the volume's root, with no symbolic link in it", p, err)
			}
			ino = attr.Ino
		}
		if everything = everything || len(names) == 0; !everything {
			chosen = chosen.with(names)
		}
	}
	if everything {
		return nil, nil
	}
	return chosen, nil
}

// with adds a path to a part that is not yet all.
func (w wanted) with(names []string) wanted {
	if w == nil {
		w = wanted{}
	}
	if below, known := w[names[0]]; len(names) == 1 {
		w[names[0]] = nil
	} else if !known || below != nil {
		w[names[0]] = below.with(names[1:])
	}
	return w
}

// page returns the entries after a cookie that are wanted, and whether there may be more.
func (w wanted) page(t *tree.Tree, dir tree.Ino, cookie int64) (entries []tree.DirEntry, more bool, err error) {
	if w == nil {
		entries, err = t.ReadDir(dir, cookie, entriesPerPage, true)
		return entries, len(entries) == entriesPerPage, err
	}
	for _, name := range slices.Sorted(maps.Keys(w)) {
		attr, err := t.Lookup(dir, name)
		entries = append(entries, tree.DirEntry{Name: name, Attr: attr, Err: err})
	}
	return entries, false, nil
}

// CheckPaths fails as Copy would for a path that does not exist.
func CheckPaths(t *tree.Tree, o Options) error {
	_, err := choose(t, cmp.Or(o.Root, tree.Root), o.Paths)
	return err
}
