package index

import (
	"bytes"
	"slices"
	"sort"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/journal"
)

// runEntries bounds how many entries of neighbouring pages are packed together.
const runEntries = 2048

// rewrite makes a new tree from an old one, sharing the pages that no change touches.
type rewrite struct {
	index *Index
	bytes int64
	dead  []uint64

	// Scratch space: entries awaiting a page at each height, and a compressed page.
	runs       [maxHeight + 1][]journal.Change
	compressed []byte
}

func (w *rewrite) tree(old Tree, changes []journal.Change) (Tree, error) {
	entries, err := w.merge(nil, old.root, old.height, changes)
	if err != nil || len(entries) == 0 {
		return Tree{index: w.index}, err
	}
	height := old.height
	for ; height == 0 || len(entries) > 1; height++ {
		entries = w.pack(nil, entries)
	}
	t := Tree{index: w.index, root: refOf(entries[0].Value), height: height - 1, bytes: w.bytes}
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

// merge appends to out the entries that a page has once the changes are made.
func (w *rewrite) merge(out []journal.Change, r ref, height int, changes []journal.Change) ([]journal.Change, error) {
	p := &page{}
	if r != (ref{}) {
		var err error
		if p, err = w.index.page(r); err != nil {
			return nil, err
		}
		w.dead = append(w.dead, r.id)
	}
	if height == 0 {
		return w.mergeLeaf(out, p, changes), nil
	}
	// Touched neighbours are packed together, which joins pages that have shrunk.
	run := w.runs[height][:0]
	for i := range p.starts {
		n := len(changes)
		if i+1 < len(p.starts) {
			next := p.key(i + 1)
			n = sort.Search(n, func(k int) bool { return bytes.Compare(changes[k].Key, next) >= 0 })
		}
		if n == 0 || len(run) >= runEntries {
			out, run = w.pack(out, run), run[:0]
		}
		if n == 0 {
			out = append(out, p.entry(i))
			continue
		}
		var err error
		if run, err = w.merge(run, p.child(i), height-1, changes[:n]); err != nil {
			return nil, err
		}
		changes = changes[n:]
	}
	w.runs[height] = run
	return w.pack(out, run), nil
}

func (w *rewrite) mergeLeaf(out []journal.Change, p *page, changes []journal.Change) []journal.Change {
	next := 0
	for _, c := range changes {
		end, exact := len(p.starts), false
		if next < end {
			end, exact = p.search(c.Key)
		}
		for ; next < end; next++ {
			out = append(out, p.entry(next))
		}
		if exact {
			w.bytes -= int64(p.entry(next).Bytes())
			next++
		}
		if !c.Deleted {
			w.bytes += int64(c.Bytes())
			out = append(out, c)
		}
	}
	for ; next < len(p.starts); next++ {
		out = append(out, p.entry(next))
	}
	return out
}

// pack stores entries as pages of about equal size, and appends to out an entry
// for each page.
func (w *rewrite) pack(out, entries []journal.Change) []journal.Change {
	total := 0
	for _, e := range entries {
		total += e.Bytes()
	}
	for len(entries) > 0 {
		target := total / ((total + pageBytes - 1) / pageBytes)
		n, size := 1, entries[0].Bytes()
		// A large value starts a page, so its neighbours are not rewritten with it.
		for ; n < len(entries) && size < target && entries[n].Bytes() < pageBytes; n++ {
			size += entries[n].Bytes()
		}
		out = append(out, journal.Change{Key: bytes.Clone(entries[0].Key), Value: w.store(newPage(entries[:n], size)).encode(nil)})
		entries, total = entries[n:], total-size
	}
	return out
}

func (w *rewrite) store(p *page) ref {
	x := w.index
	w.compressed = s2.Encode(w.compressed[:cap(w.compressed)], p.raw)
	x.lastID++
	x.storage.put(x.lastID, slices.Clone(w.compressed))
	x.cache.Put(x.lastID, p, p.memoryBytes())
	return ref{x.lastID, xxhash.Sum64(w.compressed)}
}
