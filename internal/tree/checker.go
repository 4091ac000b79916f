package tree

import (
	"errors"
	"fmt"
	"maps"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/names"
	"github.com/msrfs/msrfs/metadata"
)

// maxRooted bounds the directories that a Checker remembers to lead to the root.
const maxRooted = 1 << 16

// Checker makes sure that what a Rewriter has made is a tree of files. It is enough to show it each
// inode that was changed, or that gained or lost a name. It needs the backlinks to be built.
type Checker struct {
	Rewriter
	rooted map[Ino]bool
}

// Checker returns a new one.
func (w Rewriter) Checker() *Checker { return &Checker{w, map[Ino]bool{}} }

// Check fails with ErrInvalid unless an inode and its names fit together. The count of a file's
// links it puts right, so that a wrong one does not keep a volume from being copied.
func (c *Checker) Check(ino Ino) error {
	var f File
	var in metadata.Inode
	var count uint32
	for after, more := (names.Place{}), true; more; {
		var places []names.Place
		if err := c.tree.store.View(func(tx *metadata.Tx) (err error) {
			if f, in, err = FileOf(tx, history.Present, ino); err == nil {
				places, err = checkNames(tx, ino, f, after)
			}
			return err
		}); err != nil {
			return err
		}
		if count, more = count+uint32(len(places)), len(places) == backlinkPage; more {
			after = places[len(places)-1]
		}
	}
	switch {
	case in.XattrListBytes > MaxXattrListBytes || in.XattrValueBytes > MaxXattrBytes:
		return invalid(ino, "has too many extended attributes")
	case ino == Root && (!isDir(&in) || count > 0 || f.Parent != Root):
		return invalid(ino, "is not the root directory")
	case ino == Root || f.Ino == 0:
		return nil
	case count == 0 || isDir(&in) && count > 1:
		return invalid(ino, fmt.Sprintf("has %d names", count))
	case isDir(&in):
		return c.checkAncestry(ino)
	case count == f.Nlink:
		return nil
	}
	f.Nlink = count
	return c.Update(f)
}

// checkNames returns a page of the places of a file's names, each of which must agree with it.
func checkNames(tx *metadata.Tx, ino Ino, f File, after names.Place) ([]names.Place, error) {
	places, err := names.Of((*engine.Tx)(tx), uint64(ino), after, backlinkPage)
	for _, at := range places {
		e, _, err := entryAt(tx, at)
		switch {
		case err != nil:
			return nil, err
		case f.Ino == 0:
			return nil, invalid(ino, "has a name, and does not exist")
		case e.Ino != ino || e.Type != f.Type() || e.Type == syscall.S_IFDIR && f.Parent != Ino(at.Dir):
			return nil, invalid(ino, "does not agree with its name")
		}
	}
	return places, err
}

func (c *Checker) checkAncestry(dir Ino) error {
	climbed := map[Ino]bool{}
	err := c.tree.climb(dir, func(dir, parent Ino) bool {
		if len(climbed) < maxRooted {
			climbed[dir] = true
		}
		return !c.rooted[parent]
	})
	if errors.Is(err, errUnrooted) {
		return invalid(dir, "does not lead to the root")
	}
	if len(c.rooted) > maxRooted {
		clear(c.rooted)
	}
	maps.Copy(c.rooted, climbed)
	return err
}
