package tree

import (
	"slices"
	"strings"

	"github.com/msrfs/msrfs/metadata"
)

// pathPage bounds the entries that a search passes while it holds up updates.
const pathPage = 8192

// link is a name in a directory.
type link struct {
	dir  Ino
	name string
}

// Paths returns, sorted, up to limit paths from the root that lead to these
// files. Inodes do not record their names, so it reads every directory twice.
func (t *Tree) Paths(inos []Ino, limit int) ([]string, error) {
	wanted := map[Ino]bool{}
	for _, ino := range inos {
		wanted[ino] = true
	}
	files, err := t.findLinks(wanted, limit)
	if err != nil {
		return nil, err
	}
	ancestors := t.ancestors(files)
	dirs, err := t.findLinks(ancestors, len(ancestors))
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, links := range files {
		for _, l := range links {
			paths = append(paths, pathOf(l, dirs))
		}
	}
	slices.Sort(paths)
	return paths, nil
}

// pathOf starts with "?" where a directory was moved during the search, or has lost its name.
func pathOf(l link, dirs map[Ino][]link) string {
	names := []string{l.name}
	for l.dir != Root {
		if len(dirs[l.dir]) == 0 || len(names) > len(dirs) {
			names = append(names, "?")
			break
		}
		l = dirs[l.dir][0]
		names = append(names, l.name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// ancestors returns the directories between the links and the root.
func (t *Tree) ancestors(files map[Ino][]link) map[Ino]bool {
	dirs := map[Ino]bool{}
	for _, links := range files {
		for _, l := range links {
			// Where the way up breaks off, the path shows it.
			_ = t.climb(l.dir, func(dir, parent Ino) bool {
				dirs[dir] = true
				return !dirs[parent]
			})
		}
	}
	return dirs
}

// findLinks returns up to limit names of the wanted inodes.
func (t *Tree) findLinks(wanted map[Ino]bool, limit int) (map[Ino][]link, error) {
	type sighting struct {
		dir Ino
		metadata.Entry
	}
	found := map[Ino][]link{}
	var page []sighting
	for after := (sighting{}); len(wanted) > 0 && limit > 0; after = page[len(page)-1] {
		err := t.store.View(func(tx *metadata.Tx) error {
			page = page[:0]
			return tx.EveryEntry(after.dir, after.Cookie, func(dir Ino, e metadata.Entry) bool {
				page = append(page, sighting{dir, e})
				return len(page) < pathPage
			})
		})
		if err != nil || len(page) == 0 {
			return found, err
		}
		for _, s := range page {
			if wanted[s.Ino] && limit > 0 {
				found[s.Ino] = append(found[s.Ino], link{s.dir, s.Name})
				limit--
			}
		}
	}
	return found, nil
}
