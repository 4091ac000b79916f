package delta

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/metadata"
)

// mapping finds the extents of one inode at one moment. It reads further ahead the longer it is
// asked from front to back.
type mapping struct {
	store *metadata.Store
	inode metadata.Inode
	// page has all the extents that overlap known, less the void.
	page  []metadata.Extent
	known metadata.Range
	limit int
}

// at returns the first extent that ends after an offset. Past the last, it is empty and lies at the very end.
func (m *mapping) at(offset int64) (metadata.Extent, error) {
	for m.inode.MappedBytes > 0 {
		if offset < m.known.Start || offset >= m.known.End {
			if err := m.load(offset); err != nil {
				return metadata.Extent{}, err
			}
		}
		if i := sort.Search(len(m.page), func(i int) bool { return m.page[i].End() > offset }); i < len(m.page) {
			return m.page[i], nil
		}
		if offset = m.known.End; offset == math.MaxInt64 {
			break
		}
	}
	return metadata.Extent{FileOffset: math.MaxInt64}, nil
}

func (m *mapping) load(offset int64) error {
	if m.limit = min(4*m.limit, engine.PageRecords); offset != m.known.End || m.limit == 0 {
		m.limit = 2
	}
	return m.store.View(func(tx *metadata.Tx) error {
		m.page, m.known = m.page[:0], metadata.Range{Start: offset, End: math.MaxInt64}
		count, void := 0, m.inode.Void
		return tx.EachExtent(&m.inode, m.known, func(e metadata.Extent) bool {
			for _, side := range []metadata.Range{{End: void.Start}, {Start: void.End, End: math.MaxInt64}} {
				if part, ok := e.Clip(side); ok {
					m.page = append(m.page, part)
				}
			}
			m.known.Start = min(m.known.Start, e.FileOffset)
			if count++; count == m.limit {
				m.known.End = e.End()
			}
			return count < m.limit
		})
	})
}

// mapped returns the ranges that one record maps at the two moments, by their starts.
func (f *file) mapped(kind byte, numbers ...uint64) (ranges []metadata.Range, err error) {
	if f.to.inode.Type() != syscall.S_IFREG {
		return nil, nil
	}
	err = f.Store.View(func(tx *metadata.Tx) error {
		ranges = ranges[:0]
		for _, m := range []*mapping{&f.from, &f.to} {
			start, end, err := history.Maps((*engine.Tx)(tx), fields.FileKey(kind, uint64(m.inode.Ino), numbers...))
			if err != nil {
				return err
			}
			if start < end {
				ranges = append(ranges, metadata.Range{Start: start, End: end})
			}
		}
		return nil
	})
	slices.SortFunc(ranges, func(a, b metadata.Range) int { return cmp.Compare(a.Start, b.Start) })
	return ranges, err
}

func (f *file) findInlines() (err error) {
	f.inlines, err = f.mapped(fields.Inode)
	return err
}

// inlinesBefore compares the inode's own extents up to an offset. Each is the last of its moment,
// but the other moment may have records after it.
func (f *file) inlinesBefore(end int64) error {
	for _, r := range f.inlines {
		if r.Start >= end {
			break
		}
		if err := f.content(r.Start, min(r.End, end)); err != nil {
			return err
		}
	}
	return nil
}

// contentOfRecord compares the ranges that the record of an extent maps at the two moments. Records
// come in the order of their ends, so a later one may start earlier. It then covers this one's start
// too, which is how it is found.
func (f *file) contentOfRecord(end uint64) error {
	ranges, err := f.mapped(fields.Extent, end)
	if err != nil || len(ranges) == 0 || ranges[0].End <= f.done {
		return err
	}
	r := ranges[0]
	start := max(r.Start, f.done)
	for _, m := range []*mapping{&f.from, &f.to} {
		covering, err := m.at(max(r.Start, f.done))
		if err != nil {
			return err
		}
		start = min(start, covering.FileOffset)
	}
	if err := f.inlinesBefore(start); err != nil {
		return err
	}
	return f.content(start, r.End)
}

// content gives what differs in a range, and has not been dealt with.
func (f *file) content(start, end int64) error {
	if f.to.inode.Type() != syscall.S_IFREG {
		return nil
	}
	var pending Change
	flush := func() error {
		if pending.Length == 0 {
			return nil
		}
		return f.emit(pending)
	}
	for f.done = max(f.done, start); f.done < min(end, f.to.inode.Size); {
		c, differs, err := f.step(min(end, f.to.inode.Size))
		switch f.done += c.Length; {
		case err != nil:
			return err
		case !differs:
		case c.Kind == pending.Kind && c.Offset == pending.Offset+pending.Length &&
			(c.Kind == stream.Hole || c.Address.Segment == pending.Address.Segment && c.Address.Offset == pending.Address.End()):
			pending.Length, pending.Address.Length = pending.Length+c.Length, pending.Address.Length+c.Address.Length
		default:
			if err := flush(); err != nil {
				return err
			}
			pending = c
		}
	}
	return flush()
}

// step returns what the file is to have from done on, as far as neither moment has a border.
func (f *file) step(end int64) (c Change, differs bool, err error) {
	var spans [2]address.Span
	for i, m := range []*mapping{&f.from, &f.to} {
		e, err := m.at(f.done)
		if err != nil {
			return c, false, err
		}
		if part, mapped := e.Clip(metadata.Range{Start: f.done, End: f.done + 1}); mapped {
			spans[i], end = address.Span(part.Span), min(end, e.End())
		} else {
			end = min(end, e.FileOffset)
		}
	}
	c.Op = stream.Op{Kind: stream.Hole, Ino: f.ino, Offset: f.done, Length: end - f.done}
	if spans[1].Length > 0 {
		c.Kind, c.Address = stream.Data, spans[1]
		c.Address.Length = c.Length
	} else if f.Reader != nil {
		if _, err := f.Reader.Read(f.to.inode.Ino, make([]byte, 1), f.done); err != nil {
			return c, false, fmt.Errorf("%q cannot be read: %w", f.pathOf(f.ino), err)
		}
	}
	return c, spans[0] != spans[1], nil
}
