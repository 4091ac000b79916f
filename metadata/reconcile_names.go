package metadata

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/names"
)

const (
	lostAndFound = "lost+found"
	// standInDirBytes is the size that every directory shows.
	standInDirBytes = 4096
)

// eachEntry passes over the buckets that are malformed. fn may change entries.
func (r *reconciler) eachEntry(fn func(dir Ino, e Entry) error) error {
	return r.eachOfFile(fields.Entry, func(dir Ino, one engine.Record) error {
		if len(one.Key) != fields.FileKeyBytes+8 {
			return nil
		}
		entries, _ := decodeBucket(nil, int64(binary.BigEndian.Uint64(one.Key[fields.FileKeyBytes:])), one.Value)
		for _, e := range entries {
			if err := fn(dir, e); err != nil {
				return err
			}
		}
		return nil
	})
}

// standIn stores an inode that only the root's owner may use, since its own mode is lost.
func (r *reconciler) standIn(ino Ino, kind uint32, extents []Extent) Inode {
	now := Now()
	in := Inode{Attr: Attr{Ino: ino, Mode: kind | 0o600, UID: r.top.UID, GID: r.top.GID, Atime: now, Mtime: now, Ctime: now}}
	if kind == syscall.S_IFDIR {
		in.Mode, in.Size = kind|0o700, standInDirBytes
	} else {
		r.setExtents(&in, extents)
		in.Size = in.inline.End()
	}
	_ = r.countXattrs(&in) // a failure spoils the transaction
	r.tx.PutInode(&in)
	return in
}

func (r *reconciler) directory(ino Ino) Inode {
	if in, ok := r.inode(ino); ok {
		return in
	}
	return r.standIn(ino, syscall.S_IFDIR, nil)
}

// link is a name of a directory.
type link struct {
	dir  Ino
	name string
}

// mendNames gives every name an inode, every inode a name, and every directory one way
// to the root. The counts in the inodes are left to countNames.
func (r *reconciler) mendNames() error {
	if err := r.distrustBacklinks(); err != nil {
		return err
	}
	r.top = r.directory(RootIno)
	named, links := map[Ino]bool{RootIno: true}, map[Ino]link{}
	err := r.eachEntry(func(dir Ino, e Entry) error {
		r.directory(dir)
		in, ok := r.inode(e.Ino)
		switch {
		case ok && in.Flags&Dying != 0, e.Ino == RootIno:
			return r.unlink(link{dir, e.Name})
		case !ok && e.Type != syscall.S_IFDIR:
			// One unreadable byte keeps it from passing for an empty file.
			named[e.Ino], in = true, r.standIn(e.Ino, syscall.S_IFREG, []Extent{lostExtent(0, 1)})
			_, err := r.tx.SetEntry(&Inode{Attr: Attr{Ino: dir}}, e.Name, in.Attr)
			return err
		case !ok:
			in = r.directory(e.Ino)
		}
		if named[e.Ino] = true; in.Type() != syscall.S_IFDIR {
			return nil
		}
		// Of two names for a directory, the one that it knows of is the later.
		kept, twice := links[e.Ino]
		other := link{dir, e.Name}
		if !twice || in.Parent == dir {
			links[e.Ino], other = other, kept
		}
		if twice {
			return r.unlink(other)
		}
		return nil
	})
	if err == nil {
		err = r.breakCycles(links, named)
	}
	if err != nil {
		return err
	}
	var nameless []Inode
	err = r.eachInode(func(in *Inode) error {
		if dying := in.Flags&Dying != 0; !named[in.Ino] && !dying {
			nameless = append(nameless, *in)
		} else if dying || !in.Void.Empty() {
			r.tx.SetOrphan(in.Ino, true)
		}
		return nil
	})
	for _, in := range nameless {
		if err == nil {
			err = r.shelterInode(fmt.Sprintf("#%d", in.Ino), in)
		}
	}
	return err
}

// distrustBacklinks removes those that lead to no name of their inode. Adding the ones that
// are missing could double what a salvage holds in memory, so that is left to the background.
func (r *reconciler) distrustBacklinks() error {
	names.SetProgress(r.tx.raw(), names.Progress{})
	return r.each([]byte{fields.Backlink, fields.LiveTree}, func(one engine.Record) error {
		b, ok := names.Parse(one.Key)
		if ok {
			// A bucket that is malformed names nothing.
			entries, _, _ := r.tx.findEntry(Ino(b.Dir), b.Cookie&^(bucketSlots-1), "")
			ok = slices.ContainsFunc(entries, func(e Entry) bool { return e.backlink(Ino(b.Dir)) == b })
		}
		if !ok {
			r.tx.delete(one.Key)
		}
		return r.tx.raw().Err()
	})
}

func (r *reconciler) unlink(l link) error {
	_, _, err := r.tx.RemoveEntry(&Inode{Attr: Attr{Ino: l.dir}}, l.name)
	return err
}

// breakCycles takes the name from one directory of each ring that leads only to itself.
func (r *reconciler) breakCycles(links map[Ino]link, named map[Ino]bool) error {
	reachedFrom := map[Ino]Ino{}
	for _, start := range slices.Sorted(maps.Keys(links)) {
		at := start
		for ; reachedFrom[at] == 0 && links[at].dir != 0; at = links[at].dir {
			reachedFrom[at] = start
		}
		if reachedFrom[at] == start {
			if err := r.unlink(links[at]); err != nil {
				return err
			}
			named[at] = false
		}
	}
	return nil
}

// shelterInode names a file in lost+found.
func (r *reconciler) shelterInode(name string, in Inode) error {
	if r.shelter.Ino == 0 {
		if e, ok, _ := r.tx.Entry(RootIno, lostAndFound); ok && e.Type == syscall.S_IFDIR {
			r.shelter = r.directory(e.Ino)
		} else {
			ino, err := r.tx.NewIno()
			if err != nil {
				return err
			}
			r.shelter = r.directory(ino)
			if err := r.enter(&r.top, lostAndFound, r.shelter); err != nil {
				return err
			}
		}
	}
	r.found++
	r.tx.SetOrphan(in.Ino, !in.Void.Empty())
	return r.enter(&r.shelter, name, in)
}

// enter adds a number to a name that is taken.
func (r *reconciler) enter(dir *Inode, name string, in Inode) error {
	for n, free := 1, name; ; n, free = n+1, fmt.Sprint(name, ".", n) {
		if _, taken, malformed := r.tx.Entry(dir.Ino, free); r.tx.raw().Err() != nil || !taken && malformed == nil {
			_, err := r.tx.SetEntry(dir, free, in.Attr)
			return err
		}
	}
}

// countNames sets all that an inode sums up of names.
func (r *reconciler) countNames() error {
	type sums struct {
		links      uint32
		entries    uint64
		lastCookie int64
		parent     Ino
	}
	all := map[Ino]sums{RootIno: {links: 1, parent: RootIno}}
	err := r.eachEntry(func(dir Ino, e Entry) error {
		of, in := all[e.Ino], all[dir]
		of.links, of.parent = of.links+1, dir
		in.entries, in.lastCookie = in.entries+1, e.Cookie
		if e.Type == syscall.S_IFDIR {
			in.links++
		}
		all[e.Ino], all[dir] = of, in
		return nil
	})
	if err != nil {
		return err
	}
	var count uint64
	err = r.eachInode(func(in *Inode) error {
		s := all[in.Ino]
		if count, in.Nlink = count+1, s.links; in.Type() == syscall.S_IFDIR && s.parent != 0 {
			in.Nlink, in.Parent, in.Entries, in.lastCookie = s.links+1, s.parent, s.entries, s.lastCookie
		}
		return nil
	})
	last, _, _ := r.tx.inodeCounters()
	r.tx.put([]byte{fields.Counter}, fields.AppendNumbers(nil, last, count))
	return err
}
