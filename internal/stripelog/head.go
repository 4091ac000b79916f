package stripelog

import (
	"sync"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// head is one place at which the log grows.
type head struct {
	// appending is held to use the fields below or to copy to the segment, and never over I/O.
	appending sync.Mutex
	// writer is that of the newest segment, which may be closed by now.
	writer *segment.Writer
	// vetted is the pool's generation when that segment's disks were last counted.
	vetted uint64

	// framing is held to append frames, which must lie side by side even if they wait for memory halfway.
	framing sync.Mutex
}

func (h *head) current() *segment.Writer {
	h.appending.Lock()
	defer h.appending.Unlock()
	return h.writer
}

// open returns the writer, if it still takes data.
func (h *head) open() *segment.Writer {
	if w := h.current(); w != nil && w.Room() > 0 {
		return w
	}
	return nil
}

// put has add put something in a head's segment, which it pins if that is anything.
func (l *Log) put(h *head, add func(*segment.Writer) segment.Range) metadata.Span {
	h.appending.Lock()
	defer h.appending.Unlock()
	w := h.writer
	if w == nil {
		return metadata.Span{}
	}
	if v := l.parts.Pool.View(); v.Generation != h.vetted {
		if h.vetted = v.Generation; lacksDisks(v, w) {
			w.Close(false)
		}
	}
	l.parts.Catalog.Pin(w.ID())
	r := add(w)
	if r.End == r.Start {
		l.parts.Catalog.Unpin(w.ID())
	}
	return metadata.Span{Segment: w.ID(), Offset: r.Start, Length: r.End - r.Start}
}

// lacksDisks reports whether a new segment would have more of its disks online than this one.
func lacksDisks(v *pool.View, w *segment.Writer) bool {
	in := w.Info()
	return in.Present(v.Online) < min(in.Code.N, v.Count(pool.Member.TakesShards))
}

// choose returns the head that was asked for while there is room to spare. On a fuller volume
// the open segments are filled one after another, since what they have left counts as free.
func (l *Log) choose(wanted *head) *head {
	if l.parts.Space.Roomy() {
		return wanted
	}
	for i := range l.heads {
		if l.heads[i].open() != nil {
			return &l.heads[i]
		}
	}
	return &l.heads[0]
}

// grow makes room in a writer's tail. Writers that need a large buffer take turns, so that
// each sees the memory which the others have taken.
func (l *Log) grow(w *segment.Writer) error {
	if w.Begin() {
		return nil
	}
	l.parts.Commit.SyncIfDue()
	l.growing.Lock()
	defer l.growing.Unlock()
	if w.Begin() {
		return nil
	}
	stripeBytes, err := l.parts.Commit.AwaitMemory(w)
	if err == nil {
		w.Grow(stripeBytes)
	}
	return err
}
