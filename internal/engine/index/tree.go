package index

import (
	"fmt"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/journal"
)

// maxHeight is far more than even the longest keys need.
const maxHeight = 16

// Tree is the index's records at one moment. It never changes, and is safe for
// concurrent use until the Release after the next Apply.
type Tree struct {
	index  *Index
	root   ref
	height int // levels above the leaves
	bytes  int64
	cached bool
}

// Bytes is the total size of the records.
func (t Tree) Bytes() int64 { return t.bytes }

// storedPages are buffers for pages as they are stored, and fit all but those of large values.
var storedPages = sync.Pool{New: func() any { return new([2 * pageBytes]byte) }}

// load reads a page from where it is stored, and checks it against its ref.
func (x *Index) load(r ref, into *page) error {
	buffer := storedPages.Get().(*[2 * pageBytes]byte)
	defer storedPages.Put(buffer)
	stored, err := x.storage.get(r.id, buffer[:0])
	if err != nil {
		return fmt.Errorf("%w: page %d: %s", ErrDamaged, r.id, err.Error())
	}
	if xxhash.Sum64(stored) != r.sum {
		return fmt.Errorf("%w: page %d fails its checksum", ErrDamaged, r.id)
	}
	if stored, err = x.box.Open(stored, x.placeOf(r.id)); err == nil {
		err = into.parse(stored)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

// placeOf is what a sealed page is bound to.
func (x *Index) placeOf(id uint64) []byte {
	if x.box == nil {
		return nil
	}
	return keyOf(id)
}

func (x *Index) page(r ref) (*page, error) {
	if p, ok := x.cache.Get(r.id); ok {
		return p, nil
	}
	p := &page{}
	if err := x.load(r, p); err != nil {
		return nil, err
	}
	x.cache.Put(r.id, p, p.memoryBytes())
	return p, nil
}

// Cached returns a tree whose Get and cursors do no I/O, and fail with a *Miss instead.
func (t Tree) Cached() Tree {
	t.cached = true
	return t
}

func (t Tree) page(r ref) (*page, error) {
	if !t.cached {
		return t.index.page(r)
	}
	if p, ok := t.index.cache.Get(r.id); ok {
		return p, nil
	}
	return nil, &Miss{t.index, r}
}

// Miss is the error of a Cached tree that needs a page which is not in the cache.
type Miss struct {
	index *Index
	ref   ref
}

func (*Miss) Error() string { return "a page of the index is not in the cache" }

// Load brings the page into the cache. It is safe at any time, but once the tree has been
// released the page may be gone, so a failure then proves no damage.
func (m *Miss) Load() error {
	_, err := m.index.page(m.ref)
	return err
}

// Get returns a key's value, which must not be changed.
func (t Tree) Get(key []byte) (value []byte, ok bool, err error) {
	if t.root == (ref{}) {
		return nil, false, nil
	}
	p, err := t.page(t.root)
	for height := t.height; err == nil && height > 0; height-- {
		p, err = t.page(p.child(p.childFor(key)))
	}
	if err != nil {
		return nil, false, err
	}
	if i, exact := p.search(key); exact {
		return p.entry(i).Value, true, nil
	}
	return nil, false, nil
}

// Each yields every record in order. It reads past the cache, so it checks
// every stored page, and leaves the cache to those who need it.
func (t Tree) Each(yield func(journal.Change) error) error {
	if t.root == (ref{}) {
		return nil
	}
	return t.each(t.root, t.height, yield)
}

func (t Tree) each(r ref, height int, yield func(journal.Change) error) error {
	var p page
	err := t.index.load(r, &p)
	for i := 0; err == nil && i < len(p.starts); i++ {
		if height == 0 {
			err = yield(p.entry(i))
		} else {
			err = t.each(p.child(i), height-1, yield)
		}
	}
	return err
}

// Cursor walks a Tree's records in order.
type Cursor struct {
	// Key and Value are the present record's, while Valid.
	Key, Value []byte
	Valid      bool

	tree Tree
	// path runs from the leaf up.
	path [maxHeight + 1]struct {
		page *page
		at   int
	}
}

// Seek moves to the first record of t at or after key.
func (c *Cursor) Seek(t Tree, key []byte) error {
	c.tree, c.Valid = t, false
	if t.root == (ref{}) {
		return nil
	}
	for height, r := t.height, t.root; ; height-- {
		p, err := t.page(r)
		if err != nil {
			return err
		}
		step := &c.path[height]
		step.page = p
		if height == 0 {
			step.at, _ = p.search(key)
			return c.land()
		}
		step.at = p.childFor(key)
		r = p.child(step.at)
	}
}

// Next moves to the following record.
func (c *Cursor) Next() error {
	c.path[0].at++
	return c.land()
}

// land climbs out of the pages that are used up, and goes down to the next leaf.
func (c *Cursor) land() error {
	c.Valid = false
	height := 0
	for c.path[height].at == len(c.path[height].page.starts) {
		if height++; height > c.tree.height {
			return nil
		}
		c.path[height].at++
	}
	for ; height > 0; height-- {
		p, err := c.tree.page(c.path[height].page.child(c.path[height].at))
		if err != nil {
			return err
		}
		c.path[height-1].page, c.path[height-1].at = p, 0
	}
	e := c.path[0].page.entry(c.path[0].at)
	c.Key, c.Value, c.Valid = e.Key, e.Value, true
	return nil
}
