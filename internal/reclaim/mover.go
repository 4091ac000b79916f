package reclaim

import (
	"cmp"
	"context"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// maxPieces bounds a load of tiny pieces.
	maxPieces = 1 << 15
	// Pieces that lie close together are read as one window. Dead bytes between them are
	// read too, up to bridgeBytes, to save a seek.
	windowBytes, bridgeBytes = 4 << 20, 256 << 10
)

// mover copies pieces to the log in the order in which it is given them, and points their runs
// at the copies. It gathers a load, reads that in the order of the disks, and appends it at
// once. So an attempt that fails leaves no more garbage than one load.
type mover struct {
	*Reclaimer
	load             []loaded
	bytes, fullBytes int64
	// movedBytes sums the loads that are done.
	movedBytes int64
	// reshaping lets the data take more room than it did.
	reshaping bool
}

// loaded is a piece, and its offset in the load.
type loaded struct {
	address.Piece
	at int64
}

// add takes a piece that has a run.
func (m *mover) add(ctx context.Context, p address.Piece) (err error) {
	for more := true; more; {
		if len(m.load) == 0 {
			if m.fullBytes, err = m.Log.CarryBytes(); err != nil {
				return err
			}
		}
		end := p.Place.Offset + min(m.fullBytes-m.bytes, windowBytes)
		front, _ := p.Within(segment.Range{Start: p.Place.Offset, End: end})
		p, more = p.Within(segment.Range{Start: end, End: p.Place.End()})
		m.load, m.bytes = append(m.load, loaded{front, m.bytes}), m.bytes+front.Place.Length
		if m.bytes == m.fullBytes || len(m.load) == maxPieces {
			if err := m.flush(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// flush moves what has been added.
func (m *mover) flush(ctx context.Context) error {
	load, bytes := m.load, m.bytes
	if m.load, m.bytes = nil, 0; bytes == 0 {
		return nil
	}
	leave, err := m.Throttle.Enter(ctx, bytes)
	if err != nil {
		return err
	}
	defer leave()
	level, err := m.levelFor(load)
	if err != nil {
		return err
	}
	p := buffer.Get(int(bytes))
	if err := m.read(ctx, load, p); err != nil {
		buffer.Put(p)
		return err
	}
	places, err := m.Log.Carry(p, level)
	if err != nil {
		return err
	}
	for copies := range slices.Chunk(copiesIn(places, load), engine.PageRecords) {
		if err := m.update(func(tx *engine.Tx) error { return address.Move(tx, copies) }); err != nil {
			return err
		}
	}
	m.movedBytes += bytes
	return nil
}

// copiesIn cuts a load at the ends of the places that it went to.
func copiesIn(places []metadata.Span, load []loaded) (copies []address.Copy) {
	to := address.Place(places[0])
	for _, piece := range load {
		for at := piece.Place.Offset; at < piece.Place.End(); {
			if to.Length == 0 {
				places = places[1:]
				to = address.Place(places[0])
			}
			part, _ := piece.Within(segment.Range{Start: at, End: at + to.Length})
			n := part.Place.Length
			copies = append(copies, address.Copy{Of: part, To: address.Place{Segment: to.Segment, Offset: to.Offset, Length: n}})
			at, to.Offset, to.Length = at+n, to.Offset+n, to.Length-n
		}
	}
	return copies
}

// window is a range that is read at once, and the pieces in it.
type window struct {
	metadata.Span
	pieces []loaded
}

func windowsOf(load []loaded) (windows []window) {
	sorted := slices.SortedFunc(slices.Values(load), func(a, b loaded) int {
		return cmp.Or(cmp.Compare(a.Place.Segment, b.Place.Segment), cmp.Compare(a.Place.Offset, b.Place.Offset))
	})
	for len(sorted) > 0 {
		w, n := metadata.Span(sorted[0].Place), 1
		for ; n < len(sorted); n++ {
			next := sorted[n].Place
			if next.Segment != w.Segment || next.Offset-w.Offset-w.Length > bridgeBytes || next.End()-w.Offset > windowBytes {
				break
			}
			w.Length = max(w.Length, next.End()-w.Offset)
		}
		windows, sorted = append(windows, window{w, sorted[:n]}), sorted[n:]
	}
	return windows
}

// read fills p with a load. It fetches ahead, which keeps all the drives busy.
func (m *mover) read(ctx context.Context, load []loaded, p []byte) error {
	windows := windowsOf(load)
	next, aheadBytes := 0, int64(0)
	for _, w := range windows {
		for ; next < len(windows) && aheadBytes < buffer.Budget()/4; next++ {
			m.Catalog.Prefetch(windows[next].Span)
			aheadBytes += max(windows[next].Length, bridgeBytes)
		}
		aheadBytes -= max(w.Length, bridgeBytes)
		if err := cmp.Or(ctx.Err(), m.readWindow(w, p)); err != nil {
			return err
		}
	}
	return nil
}

func (m *mover) readWindow(w window, p []byte) error {
	bridged := false
	if len(w.pieces) > 1 {
		whole := buffer.Get(int(w.Length))
		defer buffer.Put(whole)
		if bridged = m.Catalog.Fetch(w.Span, whole) == nil; bridged {
			for _, piece := range w.pieces {
				copy(p[piece.at:][:piece.Place.Length], whole[piece.Place.Offset-w.Offset:])
			}
		}
	}
	// The damage that failed the whole window may lie in dead bytes alone.
	for i := 0; i < len(w.pieces) && !bridged; i++ {
		if err := m.Catalog.Fetch(metadata.Span(w.pieces[i].Place), p[w.pieces[i].at:]); err != nil {
			return err
		}
	}
	return nil
}
