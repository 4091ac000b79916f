package segment

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
)

// ShortError means that fewer than k slots took some stripes, which are still held. It
// is an ENOSPC if a disk was full, and otherwise an EIO.
type ShortError struct {
	// Failed lists the slots that did not.
	Failed       []Slot
	took, needed int
	causes       []error
}

func (e *ShortError) Error() string {
	return fmt.Sprintf("only %d of the %d disks needed took the data (%v): %v", e.took, e.needed, e.causes[0], e.Unwrap())
}

func (e *ShortError) Unwrap() error {
	if slices.ContainsFunc(e.causes, disk.IsFull) {
		return syscall.ENOSPC
	}
	return syscall.EIO
}

// shortOf returns nil if k or more of the slots' errors are.
func shortOf(k int, errs []error) *ShortError {
	e := &ShortError{needed: k}
	for slot, err := range errs {
		if err != nil {
			e.Failed, e.causes = append(e.Failed, Slot(slot)), append(e.causes, err)
		}
	}
	if e.took = len(errs) - len(e.Failed); e.took >= k {
		return nil
	}
	return e
}

// HasSynced reports whether any stripe is on the disks alone.
func (w *Writer) HasSynced() bool { return w.syncedTo() > 0 }

// UnsyncedBytes is the data that is in memory: held stripes and the tail.
func (w *Writer) UnsyncedBytes() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := int64(len(w.tail))
	for _, h := range w.held {
		n += h.DataBytes
	}
	return n
}

// Reassign gives a slot to another disk, which gets the stripes that are still held. It
// must not overlap with Sync.
func (w *Writer) Reassign(slot Slot, to disk.ID) {
	l := w.lanes[slot]
	l.mu.Lock()
	defer l.mu.Unlock()
	l.id, l.disk = to, nil
	w.mu.Lock()
	defer w.mu.Unlock()
	w.info.Shards[slot], w.shared = Shard{Disk: to, Gap: Gap{0, Onward}}, nil
}

// Unstripe closes the segment, and turns the stripes that are still held back into its
// tail, which then stays whole however long it is. It must not overlap with Sync.
func (w *Writer) Unstripe() {
	w.mu.Lock()
	defer w.mu.Unlock()
	var tail []byte
	for _, h := range w.held {
		tail = append(tail, h.data...)
		last := len(w.info.Series) - 1
		if w.info.Series[last].Count--; w.info.Series[last].Count == 0 {
			w.info.Series = w.info.Series[:last]
		}
	}
	// The last stripe may have been padded. Disks may still be reading the buffers, so
	// they are not used again.
	w.tail = append(tail, w.tail...)[:w.info.Length-w.info.StripedBytes()]
	w.held, w.shared, w.closed, w.unstriped = nil, nil, true, true
}
