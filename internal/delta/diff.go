package delta

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// maxNames bounds the names of one file that a diff compares, and directoriesBytes the paths
// that it remembers.
const maxNames, directoriesBytes = 1 << 16, 8 << 20

// Diff calls emit with each path that differs, in the order of the inodes. What merely lies in a
// directory that was renamed is left out, and so is a directory of which only the entries changed.
func (p Pair) Diff(ctx context.Context, t *tree.Tree, emit func(report.Difference) error) error {
	d := differ{Pair: p, tree: t, emit: emit, directories: cache.New[tree.Ino, string](directoriesBytes)}
	walk := history.NewWalk((*engine.Store)(p.Store), p.From, p.To, 0)
	return walk.Files(func(ino uint64) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return d.file(walk, tree.Ino(ino))
	})
}

type differ struct {
	Pair
	tree        *tree.Tree
	emit        func(report.Difference) error
	directories *cache.Cache[tree.Ino, string]
}

func (d *differ) file(walk *history.Walk, ino tree.Ino) error {
	f := file{Pair: d.Pair, walk: walk, ino: ino}
	before, after, err := f.load()
	if err != nil {
		return err
	}
	old, errOld := d.names(f.from.inode.Ino)
	now, errNow := d.names(f.to.inode.Ino)
	if err := errors.Join(errOld, errNow); err != nil {
		return err
	}
	var lines []report.Difference
	same := before.Type() == after.Type() && after.Ino != 0
	if same {
		modified, err := f.modified(before, after)
		if err != nil {
			return err
		}
		var stayed []tree.Name
		old, now, stayed = apart(old, now)
		for ; len(old) > 0 && len(now) > 0; old, now = old[1:], now[1:] {
			lines = append(lines, report.Difference{Change: report.Renamed, Path: d.path(now[0]), From: d.path(old[0])})
			stayed = append(stayed, now[0])
		}
		if ino == tree.Root {
			stayed = []tree.Name{{Dir: tree.Root, Name: "."}}
		}
		if modified {
			lines = d.appendLines(lines, report.Modified, stayed)
		}
	}
	for _, line := range d.appendLines(d.appendLines(lines, report.Removed, old), report.Added, now) {
		if err := d.emit(line); err != nil {
			return err
		}
	}
	return nil
}

func (d *differ) appendLines(lines []report.Difference, change report.Change, names []tree.Name) []report.Difference {
	for _, n := range names {
		lines = append(lines, report.Difference{Change: change, Path: d.path(n)})
	}
	return lines
}

func (d *differ) names(ino tree.Ino) ([]tree.Name, error) {
	if ino == 0 {
		return nil, nil
	}
	return d.tree.Names(ino, maxNames)
}

// apart splits a file's names into those that it had, those that it has gained, and the rest.
func apart(old, now []tree.Name) (lost, gained, stayed []tree.Name) {
	live := func(n tree.Name) tree.Name { return tree.Name{Dir: tree.Live(n.Dir), Name: n.Name} }
	had := map[tree.Name]bool{}
	for _, n := range old {
		had[live(n)] = true
	}
	for _, n := range now {
		if had[live(n)] {
			stayed = append(stayed, n)
		} else {
			gained = append(gained, n)
		}
		delete(had, live(n))
	}
	return slices.DeleteFunc(old, func(n tree.Name) bool { return !had[live(n)] }), gained, stayed
}

// modified passes over what a change of names alone does to an inode.
func (f *file) modified(before, after tree.File) (bool, error) {
	before.Nlink, before.Parent, before.Atime, before.Ctime = after.Nlink, after.Parent, after.Atime, after.Ctime
	if after.Type() == syscall.S_IFDIR {
		before.Mtime = after.Mtime
	}
	if before != after {
		return true, nil
	}
	found := errors.New("it is modified")
	f.emit = func(c Change) error {
		if c.Kind == stream.SetEntry || c.Kind == stream.RemoveEntry {
			return nil
		}
		return found
	}
	if err := f.changedParts(); !errors.Is(err, found) {
		return false, err
	}
	return true, nil
}

// path starts with "?" where the way to the root cannot be found.
func (d *differ) path(n tree.Name) string {
	if tree.Live(n.Dir) == tree.Root {
		return n.Name
	}
	dir, known := d.directories.Get(n.Dir)
	if !known {
		dir = "?"
		if paths, _ := d.tree.PathsWithin(n.Dir); len(paths) > 0 {
			dir = paths[0]
		}
		d.directories.Put(n.Dir, dir, len(dir))
	}
	return dir + "/" + n.Name
}
