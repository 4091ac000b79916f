package index

import (
	"bytes"
	"sort"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/journal"
)

// runBytes bounds how much of neighbouring pages is packed together.
const runBytes = 32 * pageBytes

// rewrite makes a new tree from an old one, sharing the pages that no change touches.
type rewrite struct {
	index *Index
	bytes int64
	dead  []uint64

	// Scratch space: entries awaiting a page at each height, a leaf that is not in the
	// cache, and a compressed page.
	runs       [maxHeight + 1]run
	leaf       page
	compressed []byte
}

// run is entries that have yet to be cut into pages.
type run struct {
	page
	// wanted is set if some come from a page that was in the cache, or from none. Only then
	// do the new pages go there, so scattered changes do not flush it.
	wanted bool
}

func (w *rewrite) tree(old Tree, changes []journal.Change) (Tree, error) {
	top := &run{}
	if err := w.merge(top, old.root, old.height, changes); err != nil || len(top.starts) == 0 {
		return Tree{index: w.index}, err
	}
	height := old.height
	for ; height == 0 || len(top.starts) > 1; height++ {
		above := &run{wanted: true}
		w.pack(above, top)
		top = above
	}
	t := Tree{index: w.index, root: top.child(0), height: height - 1, bytes: w.bytes}
	for t.height > 0 {
		p, err := w.index.page(t.root)
		if err != nil || len(p.starts) > 1 {
			return t, err
		}
		w.dead = append(w.dead, t.root.id)
		t.root, t.height = p.child(0), t.height-1
	}
	return t, nil
}

// take returns a page that is about to be replaced, and whether it is wanted in the cache.
func (w *rewrite) take(r ref, height int) (p *page, wanted bool, err error) {
	if r == (ref{}) {
		return &page{}, true, nil
	}
	w.dead = append(w.dead, r.id)
	if height > 0 {
		p, err = w.index.page(r)
		return p, true, err
	}
	if p, ok := w.index.cache.Get(r.id); ok {
		return p, true, nil
	}
	return &w.leaf, false, w.index.load(r, &w.leaf)
}

// merge appends to out the entries that a page has once the changes are made.
func (w *rewrite) merge(out *run, r ref, height int, changes []journal.Change) error {
	p, wanted, err := w.take(r, height)
	if err != nil {
		return err
	}
	if out.wanted = out.wanted || wanted; height == 0 {
		w.mergeLeaf(out, p, changes)
		return nil
	}
	// Touched neighbours are packed together, which joins pages that have shrunk.
	below, next := &w.runs[height], 0
	for len(changes) > 0 {
		i, n := p.childFor(changes[0].Key), len(changes)
		if i+1 < len(p.starts) {
			end := p.key(i + 1)
			n = sort.Search(n, func(k int) bool { return bytes.Compare(changes[k].Key, end) >= 0 })
		}
		if i > next || len(below.raw) >= runBytes {
			w.pack(out, below)
			out.addFrom(p, next, i)
		}
		if err := w.merge(below, p.child(i), height-1, changes[:n]); err != nil {
			return err
		}
		changes, next = changes[n:], i+1
	}
	w.pack(out, below)
	out.addFrom(p, next, len(p.starts))
	return nil
}

func (w *rewrite) mergeLeaf(out *run, p *page, changes []journal.Change) {
	next := 0
	for _, c := range changes {
		end, exact := len(p.starts), false
		if next < end {
			end, exact = p.search(c.Key)
		}
		out.addFrom(p, next, end)
		if next = end; exact {
			w.bytes -= int64(p.entry(next).Bytes())
			next++
		}
		if !c.Deleted {
			w.bytes += int64(c.Bytes())
			out.add(c)
		}
	}
	out.addFrom(p, next, len(p.starts))
}

// pack empties a run into pages of about equal size, and appends to out an entry for each.
// A page may grow by a quarter before it splits.
func (w *rewrite) pack(out, r *run) {
	var encoded [refBytes]byte
	for first := 0; first < len(r.starts); {
		left := len(r.raw) - r.offset(first)
		target := r.offset(first) + left/max(1, (left+pageBytes*3/4)/pageBytes)
		end := first + 1
		// A large value starts a page, so its neighbours are not rewritten with it.
		for end < len(r.starts) && r.offset(end) < target && r.offset(end+1)-r.offset(end) < pageBytes {
			end++
		}
		out.add(journal.Change{Key: r.key(first), Value: w.store(r, first, end).encode(encoded[:0])})
		first = end
	}
	*r = run{page: page{r.raw[:0], r.starts[:0]}}
}

// store makes a page of a run's entries from first up to end.
func (w *rewrite) store(r *run, first, end int) ref {
	x := w.index
	w.compressed = s2.Encode(w.compressed[:cap(w.compressed)], r.raw[r.offset(first):r.offset(end)])
	x.lastID++
	stored := x.box.Seal(nil, w.compressed, x.placeOf(x.lastID))
	x.storage.put(x.lastID, stored)
	if r.wanted {
		p := &page{}
		p.addFrom(&r.page, first, end)
		x.cache.Put(x.lastID, p, p.memoryBytes())
	}
	return ref{x.lastID, xxhash.Sum64(stored)}
}
