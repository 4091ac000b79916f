// Package overlay holds the changes that the index does not have yet.
package overlay

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/google/btree"

	"github.com/msrfs/msrfs/internal/journal"
)

// entryBytes is about what a change takes in memory besides its key and value.
const entryBytes = 96

type entry struct {
	journal.Change
	// batch is the number of the last batch that changed the key.
	batch uint64
}

// item has the start of its key as numbers, which decide most comparisons
// without following a pointer.
type item struct {
	first, second uint64
	key           []byte
	entry         *entry
}

func itemFor(key []byte) item {
	var start [16]byte
	copy(start[:], key)
	return item{first: binary.BigEndian.Uint64(start[:]), second: binary.BigEndian.Uint64(start[8:]), key: key}
}

func less(a, b item) bool {
	if a.first != b.first {
		return a.first < b.first
	}
	if a.second != b.second {
		return a.second < b.second
	}
	return bytes.Compare(a.key, b.key) < 0
}

// undo restores an entry, or removes one whose old batch is zero.
type undo struct {
	entry *entry
	old   entry
}

// Overlay has the newest state of each changed key. Changes gather in an open
// batch until it is frozen. Readers may share it, and a writer needs it alone.
type Overlay struct {
	items *btree.BTreeG[item]

	batch     uint64
	open      []*entry
	openBytes int

	undo []undo
	// keptOpen and keptBytes describe the open batch at the last Keep.
	keptOpen, keptBytes int
}

// New returns an empty overlay.
func New() *Overlay {
	return &Overlay{items: btree.NewG(16, less), batch: 1}
}

// Get returns the last change to a key, if there is one.
func (o *Overlay) Get(key []byte) (journal.Change, bool) {
	if it, ok := o.items.Get(itemFor(key)); ok {
		return it.entry.Change, true
	}
	return journal.Change{}, false
}

// Ascend calls fn for the changes to keys from the given one, while it returns true.
func (o *Overlay) Ascend(from []byte, fn func(journal.Change) bool) {
	o.items.AscendGreaterOrEqual(itemFor(from), func(it item) bool { return fn(it.entry.Change) })
}

// Set makes a change, which Undo takes back until the next Keep.
func (o *Overlay) Set(c journal.Change) {
	it, ok := o.items.Get(itemFor(c.Key))
	if !ok {
		it = itemFor(c.Key)
		it.entry = &entry{}
		o.items.ReplaceOrInsert(it)
	}
	e := it.entry
	o.undo = append(o.undo, undo{e, *e})
	if e.batch == o.batch {
		o.openBytes -= cost(e.Change)
	} else {
		o.open = append(o.open, e)
	}
	c.Key = it.key
	e.Change, e.batch = c, o.batch
	o.openBytes += cost(c)
}

// Touched reports whether a key with a prefix has changed since the last Keep.
func (o *Overlay) Touched(prefix []byte) bool {
	return slices.ContainsFunc(o.undo, func(u undo) bool { return bytes.HasPrefix(u.entry.Key, prefix) })
}

// Keep makes the changes so far final.
func (o *Overlay) Keep() {
	clear(o.undo)
	o.undo, o.keptOpen, o.keptBytes = o.undo[:0], len(o.open), o.openBytes
}

// Undo takes back the changes since the last Keep.
func (o *Overlay) Undo() {
	for i := len(o.undo) - 1; i >= 0; i-- {
		u := o.undo[i]
		if u.old.batch == 0 {
			o.items.Delete(itemFor(u.entry.Key))
		}
		*u.entry = u.old
	}
	o.open, o.openBytes = o.open[:o.keptOpen], o.keptBytes
	o.Keep()
}

// OpenBytes is the memory that the open batch takes.
func (o *Overlay) OpenBytes() int { return o.openBytes }

// Freeze adds the open batch to b, and opens another.
func (o *Overlay) Freeze(b *Batch) {
	for _, e := range o.open {
		b.Add(e.Change)
	}
	b.last = o.batch
	clear(o.open)
	o.open, o.openBytes = o.open[:0], 0
	o.batch++
	o.Keep()
}

// Forget drops some of b's changes, now that the index has them. It spares the
// keys that have changed again.
func (o *Overlay) Forget(b *Batch, changes []journal.Change) {
	for _, c := range changes {
		if it, ok := o.items.Delete(itemFor(c.Key)); ok && it.entry.batch > b.last {
			o.items.ReplaceOrInsert(it)
		}
	}
}

func cost(c journal.Change) int { return len(c.Key) + len(c.Value) + entryBytes }
