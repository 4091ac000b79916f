package reclaim

import (
	"context"
	"fmt"
	"math"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
)

// rewrite moves the live bytes of segments to the end of the log, and frees them. A crash
// at any point leaves each run pointing at one whole copy or the other.
func (r *Reclaimer) rewrite(ctx context.Context, reshaping bool, tenants ...tenant) error {
	m := mover{Reclaimer: r, reshaping: reshaping}
	var emptied []segment.ID
	for _, t := range tenants {
		in, err := r.Commit.Retire(t.ID)
		if err != nil {
			return err
		} else if in == nil {
			continue
		}
		if err := r.Space.FitsRewrite(in, t.live, true); err != nil {
			return explainFull(err)
		}
		if err := m.evacuate(ctx, t.ID, outside(nil)); err != nil {
			return r.outcome(t.ID, err)
		}
		emptied = append(emptied, t.ID)
	}
	if len(emptied) == 0 {
		return nil
	}
	if err := m.flush(ctx); err != nil {
		return r.outcome(emptied[len(emptied)-1], err)
	}
	// What is left in use now has no record of its place.
	err := r.Audit.Drop(emptied...)
	for _, id := range emptied {
		if err == nil && r.Catalog.Info(id) != nil {
			r.Audit.Keep(id)
		}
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
	if err := r.evacuate(ctx, id, []segment.Range{{Start: r.Audit.TailStart(in), End: math.MaxInt64}}); err != nil {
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

// evacuate moves what is in use of some ranges of a retired segment, which are in order.
func (r *Reclaimer) evacuate(ctx context.Context, id segment.ID, ranges []segment.Range) error {
	m := mover{Reclaimer: r}
	if err := m.evacuate(ctx, id, ranges); err != nil {
		return err
	}
	return m.flush(ctx)
}

// evacuate is the Reclaimer's, but leaves the last load for a flush.
func (m *mover) evacuate(ctx context.Context, id segment.ID, ranges []segment.Range) error {
	if err := m.count(ctx, id); err != nil {
		return err
	}
	for from := int64(0); ; {
		var page []address.Piece
		if err := m.records().View(func(tx *engine.Tx) (err error) {
			page, err = address.Placed(tx, id, from)
			return err
		}); err != nil || len(page) == 0 {
			return err
		}
		from = page[len(page)-1].Place.End()
		for _, p := range page {
			for _, r := range ranges {
				if part, overlaps := p.Within(r); overlaps {
					if err := m.add(ctx, part); err != nil {
						return err
					}
				}
			}
		}
	}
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

func explainFull(err error) error {
	if disk.IsFull(err) {
		return fmt.Errorf("there is no room to rewrite data: %w", err)
	}
	return err
}
