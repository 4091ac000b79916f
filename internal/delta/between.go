// Package delta works out the changes that turn the files of one moment into those of another,
// and applies such changes. Sending, receiving, rolling back and comparing are all made of it.
package delta

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// pageEntries bounds the entries of a directory that one view reads.
const pageEntries = 512

// Change is an Op whose data, if it has any, is given by its address.
type Change struct {
	stream.Op
	Address address.Span
}

// Pair is two moments of one volume, in either order. Only From may be changing meanwhile, and
// only by way of the changes that are found.
type Pair struct {
	Store    *metadata.Store
	From, To history.Snapshot
	// Reader, if set, is asked about each hole, so that bytes whose record is lost are not taken for one.
	Reader *tree.Tree
}

// Each calls emit with the changes from a position on, outside any transaction. They come by
// inode, and for each its attributes come first and its content last, from front to back.
// It reads only the records that differ.
func (p Pair) Each(ctx context.Context, start stream.Position, emit func(Change) error) error {
	walk := history.NewWalk((*engine.Store)(p.Store), p.From, p.To, uint64(start.Ino))
	return walk.Files(func(ino uint64) error {
		f := file{Pair: p, walk: walk, emit: emit, ino: tree.Ino(ino)}
		if f.ino == start.Ino {
			f.done = start.Offset
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		return f.compare()
	})
}

// Equal reports whether there are no changes.
func (p Pair) Equal(ctx context.Context) (bool, error) {
	differs := errors.New("there is a change")
	err := p.Each(ctx, stream.Position{}, func(Change) error { return differs })
	if errors.Is(err, differs) {
		return false, nil
	}
	return err == nil, err
}

// pathOf names a file in a message. It needs a Reader.
func (p Pair) pathOf(ino tree.Ino) string {
	if paths, _ := p.Reader.Paths([]tree.Ino{tree.In(p.To, ino)}, 1); len(paths) > 0 {
		return paths[0]
	}
	return tree.SnapshotPath(p.To.Name)
}

// file is the comparison of one inode.
type file struct {
	Pair
	walk *history.Walk
	emit func(Change) error
	ino  tree.Ino
	// from and to have the inode at each moment. It has no number at one where it has no name.
	from, to mapping
	// done is the offset before which the content has been dealt with.
	done int64
	// inlines are the ranges of the extents that the inode itself holds at each moment, by their starts.
	inlines []metadata.Range
}

func (f *file) op(op stream.Op) error {
	op.Ino = f.ino
	return f.emit(Change{Op: op})
}

func (f *file) load() (before, after tree.File, err error) {
	f.from.store, f.to.store = f.Store, f.Store
	err = f.Store.View(func(tx *metadata.Tx) error {
		var errs [2]error
		before, f.from.inode, errs[0] = tree.FileOf(tx, f.From, f.ino)
		after, f.to.inode, errs[1] = tree.FileOf(tx, f.To, f.ino)
		return errors.Join(errs[:]...)
	})
	return before, after, err
}

func (f *file) compare() error {
	before, after, err := f.load()
	switch {
	case err != nil:
		return err
	case after.Ino == 0 && before.Ino == 0:
		return nil
	case after.Ino == 0:
		return f.op(stream.Op{Kind: stream.Delete})
	case before.Type() != after.Type():
		f.from.inode = metadata.Inode{}
		return f.whole(after)
	case before != after:
		if err := f.op(stream.Op{Kind: stream.Update, File: after}); err != nil {
			return err
		}
	}
	return f.changedParts()
}

// whole gives all of a new file. One that a stream left half written keeps what it has.
func (f *file) whole(attributes tree.File) error {
	if f.done == 0 {
		if err := f.op(stream.Op{Kind: stream.Create, File: attributes}); err != nil {
			return err
		}
	}
	in := &f.to.inode
	var names []string
	var err error
	if in.XattrListBytes > 0 {
		err = f.Store.View(func(tx *metadata.Tx) (err error) {
			names, err = tx.XattrNames(in)
			return err
		})
	}
	for i := 0; i < len(names) && err == nil; i++ {
		err = f.xattr(names[i])
	}
	for cookie, more := int64(0), in.Type() == syscall.S_IFDIR; more && err == nil; {
		var page []metadata.Entry
		err = f.Store.View(func(tx *metadata.Tx) (err error) {
			page, err = tx.Entries(in, cookie, pageEntries)
			return err
		})
		if more = len(page) == pageEntries; err == nil && len(page) > 0 {
			cookie, err = page[len(page)-1].Cookie, f.entries(nil, page)
		}
	}
	if err != nil {
		return err
	}
	return f.content(0, in.Size)
}

func (f *file) changedParts() error {
	// The records of extents tell where to look, unless a void hides some or they are being changed.
	byRecords := f.from.inode.Void.Empty() && f.to.inode.Void.Empty() && f.From.Number != history.Present.Number
	if byRecords {
		if err := f.findInlines(); err != nil {
			return err
		}
	}
	for {
		item, err := f.walk.Next(uint64(f.ino))
		switch {
		case item == nil && err == nil && byRecords:
			return f.inlinesBefore(f.to.inode.Size)
		case item == nil && err == nil:
			return f.content(0, f.to.inode.Size)
		case item == nil:
		case item.Kind() == fields.Xattr:
			err = f.xattr(string(item.Rest()))
		case item.Kind() == fields.Entry && len(item.Rest()) == 8:
			err = f.bucket(int64(binary.BigEndian.Uint64(item.Rest())))
		case item.Kind() == fields.Extent && len(item.Rest()) == 8 && byRecords:
			err = f.contentOfRecord(binary.BigEndian.Uint64(item.Rest()))
		}
		if err != nil {
			return err
		}
	}
}

func (f *file) xattr(name string) error {
	var values [2][]byte
	var exists [2]bool
	err := f.Store.View(func(tx *metadata.Tx) error {
		var errs [2]error
		values[0], exists[0], errs[0] = tx.Xattr(&f.from.inode, name)
		values[1], exists[1], errs[1] = tx.Xattr(&f.to.inode, name)
		return errors.Join(errs[:]...)
	})
	switch {
	case err != nil || exists[0] == exists[1] && bytes.Equal(values[0], values[1]):
		return err
	case exists[1]:
		return f.op(stream.Op{Kind: stream.SetXattr, Name: name, Value: append([]byte{}, values[1]...)})
	}
	return f.op(stream.Op{Kind: stream.RemoveXattr, Name: name})
}

func (f *file) bucket(cookie int64) error {
	var before, after []metadata.Entry
	if err := f.Store.View(func(tx *metadata.Tx) error {
		var errs [2]error
		before, errs[0] = tx.EntriesAt(f.from.inode.Ino, cookie)
		after, errs[1] = tx.EntriesAt(f.to.inode.Ino, cookie)
		return errors.Join(errs[:]...)
	}); err != nil {
		return err
	}
	return f.entries(before, after)
}

func (f *file) entries(before, after []metadata.Entry) error {
	for _, e := range before {
		if !slices.ContainsFunc(after, func(o metadata.Entry) bool { return o.Name == e.Name }) {
			if err := f.op(stream.Op{Kind: stream.RemoveEntry, Name: e.Name}); err != nil {
				return err
			}
		}
	}
	for _, e := range after {
		same := func(o metadata.Entry) bool {
			return o.Name == e.Name && tree.Live(o.Ino) == tree.Live(e.Ino) && o.Type == e.Type
		}
		if !slices.ContainsFunc(before, same) {
			if err := f.op(stream.Op{Kind: stream.SetEntry, Name: e.Name, Other: tree.Live(e.Ino), Type: e.Type}); err != nil {
				return err
			}
		}
	}
	return nil
}
