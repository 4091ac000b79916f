package reclaim

import (
	"context"
	"fmt"
	"math"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	windowBytes = 4 << 20
	// Dead bytes between live ones are read too, up to bridgeBytes, to save a seek.
	bridgeBytes = 64 << 10
)

// rewrite moves a segment's live bytes to the end of the log, and frees it. A crash
// at any point leaves each run pointing at one whole copy or the other.
func (r *Reclaimer) rewrite(ctx context.Context, id segment.ID, liveBytes int64) error {
	in, err := r.Commit.Retire(id)
	if in == nil {
		return err
	}
	if err := r.Space.FitsRewrite(in, liveBytes, true); err != nil {
		return explainFull(err)
	}
	if err := r.evacuate(ctx, id, outside(nil)); err != nil {
		return r.outcome(id, err)
	}
	// What is left in use now has no record of its place.
	if err = r.Audit.Drop(id); err == nil && r.Catalog.Info(id) != nil {
		r.Audit.Keep(id)
	}
	return err
}

// moveTail takes a closed segment's tail out of the journal, since that segment can
// never give it a stripe.
func (r *Reclaimer) moveTail(ctx context.Context, id segment.ID) error {
	in, err := r.Commit.Retire(id)
	if in == nil || in.Length <= in.StripedBytes() {
		return err
	}
	if err := r.evacuate(ctx, id, []segment.Range{{Start: in.StripedBytes(), End: math.MaxInt64}}); err != nil {
		return r.outcome(id, err)
	}
	return r.Audit.DropTail(in)
}

// salvage moves all that can be read out of a damaged segment.
func (r *Reclaimer) salvage(ctx context.Context, id segment.ID, liveBytes int64, unreadable []segment.Range) error {
	in, err := r.Commit.Retire(id)
	if in == nil {
		return err
	}
	if err := r.Space.FitsRewrite(in, liveBytes, false); err != nil {
		return explainFull(err)
	}
	if err := r.evacuate(ctx, id, outside(unreadable)); err != nil {
		return r.outcome(id, err)
	}
	return r.Commit.Sync()
}

// evacuate moves what is in use of some ranges of a retired segment, which are in order. It points
// the runs at each window as soon as that is copied, so an attempt that fails keeps what it has done.
func (r *Reclaimer) evacuate(ctx context.Context, id segment.ID, ranges []segment.Range) error {
	if err := r.count(ctx, id); err != nil {
		return err
	}
	for from := int64(0); ; {
		var page []address.Piece
		if err := r.records().View(func(tx *engine.Tx) (err error) {
			page, err = address.Placed(tx, id, from)
			return err
		}); err != nil || len(page) == 0 {
			return err
		}
		from = page[len(page)-1].Place.End()
		for pieces := within(page, ranges); len(pieces) > 0; {
			n := 1
			for n < len(pieces) && pieces[n].Place.Offset-pieces[n-1].Place.End() <= bridgeBytes && pieces[n].Place.End()-pieces[0].Place.Offset <= windowBytes {
				n++
			}
			copies, err := r.copyWindow(ctx, pieces[:n])
			if err == nil {
				err = r.update(func(tx *engine.Tx) error { return address.Move(tx, copies) })
			}
			if err != nil {
				return err
			}
			pieces = pieces[n:]
		}
	}
}

// within returns the parts of pieces that lie in the ranges, none over a window long.
func within(pieces []address.Piece, ranges []segment.Range) (parts []address.Piece) {
	for _, p := range pieces {
		for _, r := range ranges {
			for start := max(r.Start, p.Place.Offset); start < min(r.End, p.Place.End()); start += windowBytes {
				part, _ := p.Within(segment.Range{Start: start, End: min(r.End, start+windowBytes)})
				parts = append(parts, part)
			}
		}
	}
	return parts
}

// outside returns what some ranges, which are in order, leave of a segment.
func outside(ranges []segment.Range) (rest []segment.Range) {
	var at int64
	for _, r := range ranges {
		if at < r.Start {
			rest = append(rest, segment.Range{Start: at, End: r.Start})
		}
		at = max(at, r.End)
	}
	return append(rest, segment.Range{Start: at, End: math.MaxInt64})
}

// copyWindow appends the bytes of pieces that lie close together to the log.
func (r *Reclaimer) copyWindow(ctx context.Context, pieces []address.Piece) (copies []address.Copy, err error) {
	leave, err := r.Throttle.Enter(ctx, windowBytes)
	if err != nil {
		return nil, err
	}
	defer leave()
	first := pieces[0].Place
	window := buffer.Get(int(pieces[len(pieces)-1].Place.End() - first.Offset))
	defer buffer.Put(window)
	bridged := r.Catalog.Fetch(metadata.Span{Segment: first.Segment, Offset: first.Offset, Length: int64(len(window))}, window) == nil
	for _, piece := range pieces {
		p := window[piece.Place.Offset-first.Offset:][:piece.Place.Length]
		// The damage that failed the whole window may lie in dead bytes alone.
		if !bridged {
			if err := r.Catalog.Fetch(metadata.Span(piece.Place), p); err != nil {
				return nil, err
			}
		}
		places, err := r.Log.Carry(p)
		if err != nil {
			return nil, err
		}
		at := piece.Place.Offset
		for _, to := range places {
			part, _ := piece.Within(segment.Range{Start: at, End: at + to.Length})
			copies, at = append(copies, address.Copy{Of: part, To: address.Place(to)}), at+to.Length
		}
	}
	return copies, nil
}

func explainFull(err error) error {
	if disk.IsFull(err) {
		return fmt.Errorf("there is no room to rewrite data: %w", err)
	}
	return err
}
