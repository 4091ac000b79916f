package history

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Changes returns, in order, some of the items after one whose records may differ between two
// snapshots. None means that there are no more. A file that is newer than the older snapshot
// has just one item, for its inode, and one for each of its names.
func Changes(tx *engine.Tx, older, newer Snapshot, after Item) ([]Item, error) {
	if after.Ino() <= older.Highest {
		if items := listed(tx, older, newer, after); len(items) > 0 || tx.Err() != nil {
			return items, tx.Err()
		}
		after = ItemOf(older.Highest + 1)
	}
	var found least
	for _, kind := range []byte{fields.Inode, fields.Backlink} {
		from := fields.FileKey(kind, after.Ino())
		if len(after) >= leastItemBytes && after.Kind() == kind {
			from = after.key()
		} else if len(after) >= leastItemBytes && after.Kind() > kind {
			from = fields.FileKey(kind, after.Ino()+1)
		}
		visit := func(key, _ []byte) (bool, error) {
			ino, kept := fileOf(key)
			if !kept || bytes.Compare(itemFor(key), after) <= 0 {
				return true, nil
			}
			return ino <= newer.Highest && found.offer(itemFor(key)), nil
		}
		if err := scanAt(tx, newer.Number, from[:inoAt], from, visit); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// listed merges the lists of the snapshots from older up to newer. A failure spoils the transaction.
func listed(tx *engine.Tx, older, newer Snapshot, after Item) (found least) {
	for n := older.Number; n < newer.Number; {
		list, next := n, n+1
		ended := true
		_ = tx.Scan([]byte{fields.Changed}, slices.Concat(listPrefix(list), after, []byte{0}), func(key, _ []byte) (bool, error) {
			if len(key) < listPrefixBytes+leastItemBytes {
				return true, nil
			}
			number, item := binary.BigEndian.Uint32(key[1:]), Item(key[listPrefixBytes:])
			if number != list {
				ended, next = false, number
				return false, nil
			}
			ended = item.Ino() <= older.Highest && found.offer(item)
			return ended, nil
		})
		if n = next; ended {
			break
		}
	}
	return found
}

// least keeps a page of the least items that it is offered, in order and each once.
type least []Item

// offer reports whether greater items could still count.
func (l *least) offer(item Item) (more bool) {
	i, known := slices.BinarySearchFunc(*l, item, func(a, b Item) int { return bytes.Compare(a, b) })
	if i == engine.PageRecords {
		return false
	}
	if !known {
		*l = slices.Insert((*l)[:min(len(*l), engine.PageRecords-1)], i, item)
	}
	return true
}

// ChangedSince reports whether any file's record has been changed since a snapshot.
func ChangedSince(tx *engine.Tx, s Snapshot) (bool, error) {
	changed := false
	err := tx.Scan([]byte{fields.Changed}, listPrefix(s.Number), func(_, _ []byte) (bool, error) {
		changed = true
		return false, nil
	})
	if err == nil && !changed {
		err = tx.Scan([]byte{fields.Inode}, fields.FileKey(fields.Inode, s.Highest+1), func(_, _ []byte) (bool, error) {
			changed = true
			return false, nil
		})
	}
	return changed, err
}

// Walk goes through the items of Changes, a page at a time and outside any transaction.
type Walk struct {
	store        *engine.Store
	older, newer Snapshot
	page         []Item
	after        Item
	ended        bool
}

// NewWalk starts at an inode. The snapshots may come in either order.
func NewWalk(store *engine.Store, a, b Snapshot, firstIno uint64) *Walk {
	if a.Number > b.Number {
		a, b = b, a
	}
	return &Walk{store: store, older: a, newer: b, after: ItemOf(firstIno)}
}

// peek returns nil at the end.
func (w *Walk) peek() (Item, error) {
	if len(w.page) == 0 && !w.ended {
		if err := w.store.View(func(tx *engine.Tx) (err error) {
			w.page, err = Changes(tx, w.older, w.newer, w.after)
			return err
		}); err != nil {
			return nil, err
		}
		if w.ended = len(w.page) == 0; !w.ended {
			w.after = w.page[len(w.page)-1]
		}
	}
	if len(w.page) == 0 {
		return nil, nil
	}
	return w.page[0], nil
}

// Files calls fn with each inode that has items. fn may take them with Next, and need not.
func (w *Walk) Files(fn func(ino uint64) error) error {
	for {
		item, err := w.peek()
		if item == nil {
			return err
		}
		ino := item.Ino()
		if err := fn(ino); err != nil {
			return err
		}
		for len(w.page) > 0 && w.page[0].Ino() == ino {
			w.page = w.page[1:]
		}
		if len(w.page) == 0 {
			w.after = ItemOf(ino + 1)
		}
	}
}

// Next takes the next item of an inode, or returns nil if it has no more.
func (w *Walk) Next(ino uint64) (Item, error) {
	item, err := w.peek()
	if item == nil || item.Ino() != ino {
		return nil, err
	}
	w.page = w.page[1:]
	return item, nil
}
