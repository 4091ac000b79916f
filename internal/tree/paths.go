package tree

import (
	"errors"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/names"
	"github.com/msrfs/msrfs/metadata"
)

// These bound the entries that a search passes, and the backlinks that it follows, while
// it holds up updates.
const (
	pathPage     = 8192
	backlinkPage = 64
)

// link is a name in a directory.
type link struct {
	names.Backlink
	name string
}

func linkOf(dir Ino, e metadata.Entry) link {
	return link{names.Backlink{Ino: uint64(e.Ino), Place: names.Place{Dir: uint64(dir), Cookie: e.Cookie}}, e.Name}
}

// linkFinder returns up to limit names of the inodes.
type linkFinder func(inos []Ino, limit int) ([]link, error)

// Paths returns, sorted, up to limit paths from the root that lead to these files. It
// follows their backlinks, so it costs in proportion to its answer. Until those are built
// it reads every directory twice. The path of a file in a snapshot leads through ControlName.
func (t *Tree) Paths(inos []Ino, limit int) (paths []string, err error) {
	inos = slices.Compact(slices.Sorted(slices.Values(inos)))
	for len(inos) > 0 && len(paths) < limit {
		number, _ := fields.SplitIno(uint64(inos[0]))
		n := sort.Search(len(inos), func(i int) bool { other, _ := fields.SplitIno(uint64(inos[i])); return other != number })
		some, err := t.pathsAt(number, inos[:n], limit-len(paths))
		if err != nil && !errors.Is(err, history.ErrGone) {
			return nil, err
		}
		paths, inos = append(paths, some...), inos[n:]
	}
	slices.Sort(paths)
	return paths, nil
}

// pathsAt takes the inodes of one snapshot, or with the number zero live ones.
func (t *Tree) pathsAt(number history.Number, inos []Ino, limit int) ([]string, error) {
	if number == 0 {
		return t.pathsWithin(inos, limit)
	}
	// What a deleted snapshot holds still matters only to the one before.
	var s history.Snapshot
	if err := t.store.View(func(tx *metadata.Tx) (err error) {
		s, err = history.Before((*engine.Tx)(tx), number+1)
		return err
	}); err != nil || s.Number == 0 {
		return nil, err
	}
	for i := range inos {
		inos[i] = In(s, Live(inos[i]))
	}
	paths, err := t.pathsWithin(inos, limit)
	if len(paths) == 0 && s.Number == number {
		paths = []string{"?"}
	}
	for i := 0; i < len(paths) && s.Visible(); i++ {
		paths[i] = SnapshotPath(s.Name) + "/" + paths[i]
	}
	return paths, err
}

// PathsWithin returns one path of a file, if it has any, from the root of its own moment.
func (t *Tree) PathsWithin(ino Ino) ([]string, error) { return t.pathsWithin([]Ino{ino}, 1) }

// Name is a name in a directory.
type Name struct {
	Dir  Ino
	Name string
}

// Names returns up to limit names of an inode, by its backlinks.
func (t *Tree) Names(ino Ino, limit int) (found []Name, err error) {
	links, _, err := t.linksOf(ino, limit)
	for _, l := range links {
		found = append(found, Name{Ino(l.Dir), l.name})
	}
	return found, err
}

// pathsWithin takes inodes of one moment, in order.
func (t *Tree) pathsWithin(inos []Ino, limit int) ([]string, error) {
	find := linkFinder(t.searchLinks)
	if IsPast(inos[0]) || t.BacklinksDone() {
		find = t.followLinks
	}
	files, err := find(inos, limit)
	if err != nil {
		return nil, err
	}
	ancestors := t.ancestors(files)
	above, err := find(ancestors, len(ancestors))
	if err != nil {
		return nil, err
	}
	dirs := map[uint64]link{}
	for _, l := range above {
		dirs[l.Ino] = l
	}
	var paths []string
	for _, l := range files {
		paths = append(paths, pathOf(l, dirs))
	}
	return paths, nil
}

// pathOf starts with "?" where a directory was moved during the search, or has lost its name.
func pathOf(l link, dirs map[uint64]link) string {
	parts := []string{l.name}
	for !isRoot(Ino(l.Dir)) {
		var known bool
		if l, known = dirs[l.Dir]; !known || len(parts) > len(dirs) {
			parts = append(parts, "?")
			break
		}
		parts = append(parts, l.name)
	}
	slices.Reverse(parts)
	return strings.Join(parts, "/")
}

// ancestors returns, in order, the directories between the links and the root.
func (t *Tree) ancestors(files []link) []Ino {
	dirs := map[Ino]bool{}
	for _, l := range files {
		if dirs[Ino(l.Dir)] {
			continue
		}
		// A view that is run again must not stop at its own visits, so they count only afterwards.
		climbed := map[Ino]bool{}
		// Where the way up breaks off, the path shows it.
		_ = t.climb(Ino(l.Dir), func(dir, parent Ino) bool {
			climbed[dir] = true
			return !dirs[parent]
		})
		maps.Copy(dirs, climbed)
	}
	return slices.Sorted(maps.Keys(dirs))
}

// followLinks goes by the backlinks. An inode that counts more names than it has backlinks
// has lost some to damage, and is searched for.
func (t *Tree) followLinks(inos []Ino, limit int) (found []link, err error) {
	var unsure []Ino
	for _, ino := range inos {
		if len(found) >= limit {
			break
		}
		links, whole, err := t.linksOf(ino, limit-len(found))
		if err != nil {
			return nil, err
		}
		if whole || IsPast(ino) {
			found = append(found, links...)
		} else {
			unsure = append(unsure, ino)
		}
	}
	rest, err := t.searchLinks(unsure, limit-len(found))
	return append(found, rest...), err
}

// linksOf follows the backlinks of one inode, and reports whether none seems to be missing.
func (t *Tree) linksOf(ino Ino, limit int) (links []link, whole bool, err error) {
	var after names.Place
	for seen := 0; ; {
		var places []names.Place
		var page []link
		var counted int
		if err := t.store.View(func(tx *metadata.Tx) (err error) {
			if places, err = names.Of((*engine.Tx)(tx), uint64(ino), after, backlinkPage); err == nil {
				page, err = followAll(tx, ino, places)
			}
			counted = countedNames(tx, ino)
			return err
		}); err != nil {
			return nil, false, err
		}
		if links, seen = append(links, page...), seen+len(places); len(links) >= limit {
			return links[:limit], true, nil
		}
		if len(places) < backlinkPage {
			return links, seen >= counted, nil
		}
		after = places[len(places)-1]
	}
}

// countedNames is zero if the inode is lost. A failure of the index spoils the transaction.
func countedNames(tx *metadata.Tx, ino Ino) int {
	in, ok, _ := tx.Inode(ino)
	switch {
	case !ok || isRoot(ino):
		return 0
	case isDir(&in):
		return int(min(in.Nlink, 1))
	}
	return int(in.Nlink)
}

func followAll(tx *metadata.Tx, ino Ino, places []names.Place) (links []link, err error) {
	for _, at := range places {
		at.Dir = fields.Beside(uint64(ino), at.Dir)
		l, ok, err := follow(tx, names.Backlink{Ino: uint64(ino), Place: at})
		if err != nil {
			return nil, err
		}
		if ok {
			links = append(links, l)
		}
	}
	return links, nil
}

// follow returns the name that a backlink leads to, if that is a name of its inode.
func follow(tx *metadata.Tx, b names.Backlink) (link, bool, error) {
	e, ok, err := entryAt(tx, b.Place)
	l := linkOf(Ino(b.Dir), e)
	return l, ok && l.Backlink == b, err
}

// entryAt takes a record that is malformed to have no entry.
func entryAt(tx *metadata.Tx, at names.Place) (e metadata.Entry, ok bool, err error) {
	entries, err := tx.EntriesAt(Ino(at.Dir), at.Cookie)
	if i := slices.IndexFunc(entries, func(e metadata.Entry) bool { return e.Cookie == at.Cookie }); i >= 0 {
		return entries[i], true, nil
	}
	if errors.Is(err, fields.ErrMalformed) {
		err = nil
	}
	return e, false, err
}

// searchLinks reads the directories until it has enough. The inodes are sorted.
func (t *Tree) searchLinks(inos []Ino, limit int) (found []link, err error) {
	var page []link
	for after := (names.Place{}); len(inos) > 0 && len(found) < limit; after = page[len(page)-1].Place {
		err := t.store.View(func(tx *metadata.Tx) (err error) {
			page, err = entriesAfter(tx, after, pathPage)
			return err
		})
		if err != nil || len(page) == 0 {
			return found, err
		}
		for _, l := range page {
			if _, wanted := slices.BinarySearch(inos, Ino(l.Ino)); wanted && len(found) < limit {
				found = append(found, l)
			}
		}
	}
	return found, nil
}

// entriesAfter returns up to limit entries of any directories, in the order of their places.
func entriesAfter(tx *metadata.Tx, after names.Place, limit int) (page []link, err error) {
	err = tx.EveryEntry(Ino(after.Dir), after.Cookie, func(dir Ino, e metadata.Entry) bool {
		page = append(page, linkOf(dir, e))
		return len(page) < limit
	})
	return page, err
}
