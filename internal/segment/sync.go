package segment

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
)

func (w *Writer) syncedTo() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.synced
}

// lacksSynced reports whether a disk's shard lacks stripes that the record says it has.
func (w *Writer) lacksSynced(d *disk.Disk, slot Slot) bool {
	synced, in := w.syncedTo(), w.Info()
	gap := in.Shards[slot].Gap
	if gap.Has(synced - 1) {
		synced = gap.From
	}
	for st := range in.All() {
		if st.Index == synced-1 {
			whole, err := reaches(d, in.ID, in.endOf(st))
			return !whole && err == nil // a disk that fails here fails the writes too
		}
	}
	return false
}

// lend returns the first held stripe from index from, if it lies below upTo.
func (w *Writer) lend(from, upTo int) *heldStripe {
	w.mu.Lock()
	defer w.mu.Unlock()
	if from = max(from, w.synced); from >= min(upTo, w.synced+len(w.held)) {
		return nil
	}
	h := w.held[from-w.synced]
	h.lent++
	return h
}

// Write returns once the first upTo stripes are written, or have failed, which Sync reports.
func (w *Writer) Write(upTo int) {
	parallel.Each(w.lanes, func(l *lane) { l.writeAhead(upTo) })
}

// Sync makes the first upTo stripes durable, and lets go of their memory. A slot
// that could not take them gets a gap. With fewer than k slots it fails with a ShortError
// and keeps the stripes for another try. Calls must not overlap.
func (w *Writer) Sync(upTo int) error {
	from := w.syncedTo()
	if upTo <= from {
		return nil
	}
	errs := make([]error, len(w.lanes))
	parallel.Times(len(w.lanes), func(slot int) { errs[slot] = w.lanes[slot].sync(upTo) })
	w.array.pace.noteSync()
	if short := shortOf(w.fixed.Code.K, errs); short != nil {
		for _, l := range w.lanes {
			l.restart()
		}
		return short
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	for slot, err := range errs {
		gap := w.info.Shards[slot].Gap
		if err != nil {
			gap = gap.Union(Gap{from, Onward})
		} else if gap.To == Onward {
			gap.To = from
		}
		if gap != w.info.Shards[slot].Gap {
			w.info.Shards[slot].Gap, w.shared = gap, nil
		}
	}
	for _, h := range w.held[:upTo-from] {
		if h.lent == 0 {
			h.recycle()
		}
	}
	w.held, w.synced = slices.Delete(w.held, 0, upTo-from), upTo
	return nil
}

// Confirms reports whether the shards hold just what an earlier Cut says they do.
// A gap that has closed counts too, or the next mount would believe in it again.
func (w *Writer) Confirms(c Cut) bool { return slices.Equal(w.Info().Shards, c.Info.Shards) }

// Trim gives back the space that a closed and synced segment did not use, and
// reports whether there was any.
func (w *Writer) Trim() bool {
	in := w.Info()
	if in.Blocks() == in.MaxBlocks {
		return false
	}
	parallel.Times(len(w.lanes), func(slot int) {
		// Failing here only leaves space reserved until the segment is freed.
		if d := w.array.online(in.Shards[slot].Disk); d != nil {
			_ = w.array.Trim(d, in)
		}
	})
	return true
}
