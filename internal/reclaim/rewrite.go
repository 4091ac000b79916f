package reclaim

import (
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

const (
	windowBytes = 4 << 20
	// Dead bytes between live ones are read too, up to bridgeBytes, to save a seek.
	bridgeBytes = 64 << 10
)

// rewrite moves a segment's live bytes to the end of the log, and frees it. A crash
// at any point leaves each extent pointing at one whole copy or the other.
func (r *Reclaimer) rewrite(ctx context.Context, id segment.ID, liveBytes int64) error {
	in, err := r.Commit.Retire(id)
	if in == nil {
		return err
	}
	if err := r.Space.FitsRewrite(in, liveBytes, true); err != nil {
		return explainFull(err)
	}
	if err := r.evacuate(ctx, id, nil); err != nil {
		return err
	}
	return r.Audit.Drop(id)
}

// moveTail takes a closed segment's tail out of the journal, since that segment can
// never give it a stripe.
func (r *Reclaimer) moveTail(ctx context.Context, id segment.ID) error {
	in, err := r.Commit.Retire(id)
	if in == nil || in.Length <= in.StripedBytes() {
		return err
	}
	if err := r.evacuate(ctx, id, []segment.Range{{End: in.StripedBytes()}}); err != nil {
		return err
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
	if err := r.evacuate(ctx, id, unreadable); err != nil {
		return err
	}
	return r.Commit.Sync()
}

// copied says where a range of the old segment now lies.
type copied struct {
	start int64
	to    metadata.Span
}

func (c copied) end() int64 { return c.start + c.to.Length }

// evacuation copies each live range once, however many files share it.
type evacuation struct {
	*Reclaimer
	id segment.ID
	// copies are in order, and end is where the ranges chosen so far stop.
	copies []copied
	end    int64
}

// evacuate repoints every extent of a segment at a new copy, but for the ranges to leave.
func (r *Reclaimer) evacuate(ctx context.Context, id segment.ID, leave []segment.Range) error {
	e := &evacuation{Reclaimer: r, id: id}
	err := r.Store.EachOwnerPage(id, func(page []metadata.Owner) (bool, error) {
		if sound, err := e.vet(page); !sound {
			return false, err
		}
		var owners []metadata.Owner
		for _, o := range page {
			owners = appendOutside(owners, o, leave)
		}
		return true, e.move(ctx, owners)
	})
	return explainFull(err)
}

func explainFull(err error) error {
	if disk.IsFull(err) {
		return fmt.Errorf("there is no room to rewrite data: %w", err)
	}
	return err
}

// vet has the segment kept for an audit if an owner matches no extent. What was copied
// for such an owner would be dead at once, and the segment no nearer to being freed.
func (e *evacuation) vet(owners []metadata.Owner) (sound bool, err error) {
	err = e.Store.View(func(tx *metadata.Tx) error {
		sound = !slices.ContainsFunc(owners, tx.IsStray)
		return nil
	})
	if err == nil && !sound {
		e.Audit.Keep(e.id)
	}
	return sound && err == nil, err
}

// move repoints the owners at each window as soon as it is copied. An attempt that fails
// thus keeps what it has done, and the next goes on from there.
func (e *evacuation) move(ctx context.Context, owners []metadata.Owner) error {
	for ranges := e.choose(owners); len(owners) > 0; {
		n := min(1, len(ranges))
		for n < len(ranges) && ranges[n].Start-ranges[n-1].End <= bridgeBytes && ranges[n].End-ranges[0].Start <= windowBytes {
			n++
		}
		if n > 0 {
			if err := e.copyWindow(ctx, ranges[:n]); err != nil {
				return err
			}
		}
		copiedTo := e.end
		if ranges = ranges[n:]; len(ranges) > 0 {
			copiedTo = ranges[0].Start
		}
		var ready, rest []metadata.Owner
		for _, o := range owners {
			ready = appendOutside(ready, o, []segment.Range{{Start: copiedTo, End: e.end}})
			rest = appendOutside(rest, o, []segment.Range{{End: copiedTo}})
		}
		if err := e.Admit.Update(space.Moves, func(tx *metadata.Tx) error { return e.relocate(tx, ready) }); err != nil {
			return err
		}
		owners = rest
	}
	return nil
}

// choose returns the bytes of the owners that are not yet copied, none over a window long.
func (e *evacuation) choose(owners []metadata.Owner) (ranges []segment.Range) {
	for _, o := range owners {
		for r := rangeOf(o); max(e.end, r.Start) < r.End; {
			start := max(e.end, r.Start)
			e.end = min(r.End, start+windowBytes)
			ranges = append(ranges, segment.Range{Start: start, End: e.end})
		}
	}
	return ranges
}

func (e *evacuation) copyWindow(ctx context.Context, ranges []segment.Range) error {
	leave, err := e.Throttle.Enter(ctx, windowBytes)
	if err != nil {
		return err
	}
	defer leave()
	start := ranges[0].Start
	window := buffer.Get(int(ranges[len(ranges)-1].End - start))
	defer buffer.Put(window)
	bridged := e.Catalog.Fetch(metadata.Span{Segment: e.id, Offset: start, Length: int64(len(window))}, window) == nil
	for _, r := range ranges {
		p := window[r.Start-start : r.End-start]
		// The damage that failed the whole window may lie in dead bytes alone.
		if !bridged {
			if err := e.Catalog.Fetch(metadata.Span{Segment: e.id, Offset: r.Start, Length: int64(len(p))}, p); err != nil {
				return err
			}
		}
		spans, err := e.Log.Carry(p)
		if err != nil {
			return err
		}
		for _, span := range spans {
			e.note(copied{r.Start, span})
			r.Start += span.Length
		}
	}
	return nil
}

func (e *evacuation) note(c copied) {
	if n := len(e.copies); n > 0 {
		if last := &e.copies[n-1]; last.end() == c.start && last.to.Segment == c.to.Segment && last.to.Offset+last.to.Length == c.to.Offset {
			last.to.Length += c.to.Length
			return
		}
	}
	e.copies = append(e.copies, c)
}

func (e *evacuation) relocate(tx *metadata.Tx, owners []metadata.Owner) error {
	// A malformed counter is the audit's to mend. A failure of the index spoils the update.
	usage, _ := tx.Usage(e.id)
	receivers := map[segment.ID]bool{}
	for _, o := range owners {
		r := rangeOf(o)
		var to []metadata.Span
		for i := sort.Search(len(e.copies), func(i int) bool { return e.copies[i].end() > r.Start }); i < len(e.copies) && e.copies[i].start < r.End; i++ {
			c := e.copies[i]
			start := max(c.start, r.Start)
			to = append(to, metadata.Span{Segment: c.to.Segment, Offset: c.to.Offset + start - c.start, Length: min(c.end(), r.End) - start})
			receivers[c.to.Segment] = true
		}
		if err := tx.Relocate(o, to); err != nil {
			return err
		}
	}
	for id := range receivers {
		if usage.Shared {
			if err := tx.MarkShared(id); err != nil {
				return err
			}
		}
	}
	return nil
}
