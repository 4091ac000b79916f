package segment

import (
	"slices"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// The tail gathers in a buffer until it is a stripe. A full stripe takes much memory, and
// most tails are cut by a commit long before. So a buffer starts small, and the caller
// decides when it may grow, and how large the stripe is to be.

const (
	// SmallTailBytes is the most that a tail's first buffer takes.
	SmallTailBytes = 16 << 20
	// A commit puts up to rideBytes of new tail in the journal, and lets the tail
	// there grow to tailLimitBytes. Anything more becomes a short stripe.
	rideBytes      = 128 << 10
	tailLimitBytes = 1 << 20
	// maxSeries bounds a segment's record.
	maxSeries = 256
)

// unitBytes is the data in the smallest stripe.
func (w *Writer) unitBytes() int { return int(w.fixed.dataBytes(w.fixed.Alpha)) }

// FullBytes is the data in a full stripe.
func (w *Writer) FullBytes() int64 { return int64(w.subBlocks * w.unitBytes()) }

func (w *Writer) unitsLeft() int { return (w.info.MaxBlocks - w.info.Blocks()) / w.info.Alpha }

// fitted is the data in the next stripe, if it should have about stripeBytes.
func (w *Writer) fitted(stripeBytes int64) int {
	unit := w.unitBytes()
	units := max(int(stripeBytes)/unit, (len(w.tail)+unit-1)/unit, 1)
	return min(units, w.subBlocks, w.unitsLeft()) * unit
}

// smallBytes is the size of a first buffer.
func (w *Writer) smallBytes() int { return w.fitted(SmallTailBytes) }

// spare is what the tail takes before it is a stripe, or must grow.
func (w *Writer) spare() int {
	return min(cap(w.tail)/w.unitBytes()*w.unitBytes(), w.goalBytes) - len(w.tail)
}

// Append takes as much of p as the tail's buffer has room for, and says where it lies.
func (w *Writer) Append(p []byte) Range {
	w.mu.Lock()
	defer w.mu.Unlock()
	start := w.info.StripedBytes() + int64(len(w.tail))
	if w.closed || min(len(p), w.spare()) <= 0 {
		return Range{start, start}
	}
	n := min(len(p), w.spare())
	w.notePadding(start)
	w.tail = append(w.tail, p[:n]...)
	w.info.Length, w.shared = start+int64(n), nil
	w.emitIfFull()
	return Range{start, start + int64(n)}
}

func (w *Writer) emitIfFull() {
	if len(w.tail) > 0 && len(w.tail) == w.goalBytes {
		w.emit(len(w.tail) / w.unitBytes())
		w.streaming = true
	}
}

// AppendStripe makes a whole stripe of p, which is from buffer.Get, with no copy. It then
// owns p. It takes nothing unless the tail is empty and p has the size of a stripe.
func (w *Writer) AppendStripe(p []byte) Range {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed || w.Framed() || len(w.tail) > 0 || len(p) != w.fitted(int64(len(p))) {
		return Range{}
	}
	buffer.Put(w.tail)
	start := w.info.StripedBytes()
	w.tail, w.info.Length = p, start+int64(len(p))
	w.emit(len(p) / w.unitBytes())
	return Range{start, w.info.Length}
}

// Lacks returns how much more data would complete a stripe of about stripeBytes.
func (w *Writer) Lacks(stripeBytes int64) int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return int64(w.fitted(stripeBytes) - len(w.tail))
}

// Begin gives an empty tail a small buffer, and reports whether Append can go on. It does
// not if the segment holds stripes, or the last was filled, since more data is then to come.
func (w *Writer) Begin() bool {
	w.mu.Lock()
	ready, modest := w.closed || w.spare() > 0, len(w.tail) == 0 && len(w.held) == 0 && !w.streaming
	w.mu.Unlock()
	if !ready && modest {
		w.grow(w.FullBytes(), SmallTailBytes)
	}
	return ready || modest
}

// Grow lets the tail become a stripe of about stripeBytes. If it has that much, it does so now.
func (w *Writer) Grow(stripeBytes int64) { w.grow(stripeBytes, stripeBytes) }

// grow allocates with no lock held, so the tail may have changed meanwhile.
func (w *Writer) grow(stripeBytes, bufferBytes int64) {
	w.mu.Lock()
	size, enough := w.fitted(bufferBytes), cap(w.tail)
	w.mu.Unlock()
	var fresh []byte
	if size > enough {
		fresh = buffer.Get(size)[:0]
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		if cap(fresh) > cap(w.tail) {
			w.tail, fresh = append(fresh, w.tail...), w.tail
		}
		w.goalBytes = w.fitted(stripeBytes)
		w.emitIfFull()
	}
	buffer.Put(fresh)
}

// emit turns the front of the tail into a stripe, padded if the tail is shorter,
// and starts to write it.
func (w *Writer) emit(subBlocks int) {
	st := w.info.addStripe(subBlocks)
	data := w.tail
	h := newHeldStripe(st, data[:st.DataBytes], w.info.Code)
	w.tail, w.goalBytes, w.streaming, w.shared = nil, 0, false, nil
	if int64(len(data)) > st.DataBytes {
		w.tail, w.goalBytes = append(buffer.Get(w.smallBytes())[:0], data[st.DataBytes:]...), w.fitted(w.FullBytes())
	} else {
		clear(h.data[len(data):])
	}
	w.held = append(w.held, h)
	if w.unitsLeft() == 0 || len(w.info.Series) >= maxSeries && w.tail == nil {
		w.closed = true
	}
	for _, l := range w.lanes {
		go l.writeAhead(st.Index + 1)
	}
}

func (w *Writer) pad() {
	if len(w.tail) > 0 && !w.unstriped {
		w.emit((len(w.tail) + w.unitBytes() - 1) / w.unitBytes())
	}
}

// Cut is what a commit must record of a segment.
type Cut struct {
	// Info is safe to record once its stripes are synced. It is no longer Open
	// when the writer has nothing more to give.
	Info *Info
	// Tail is the bytes from TailStart to Info.Length, for the journal.
	TailStart int64
	Tail      []byte
	// Padded means that a stripe had to be filled up with zeros.
	Padded bool
}

// Cut ends a commit's share of the segment. The journal is taken to hold the part
// of the tail that lies in journaled; if stripes have since covered its start, the
// whole tail is returned again. A tail that has grown past the journal's room goes
// to the shards, whose space is reserved.
func (w *Writer) Cut(journaled Range, roomBytes int64) Cut {
	w.mu.Lock()
	defer w.mu.Unlock()
	unit := w.unitBytes()
	ride := int64(min(max(rideBytes, unit/4), tailLimitBytes))
	fresh := func() int64 { return min(int64(len(w.tail)), w.info.Length-w.recordedTo) }
	if len(w.tail) >= unit && !w.unstriped && (fresh() > ride || len(w.tail) > tailLimitBytes) {
		w.emit(len(w.tail) / unit)
	}
	striped := w.info.StripedBytes()
	if fresh() > ride || fresh() > 0 && int64(len(w.tail)) > roomBytes || len(w.info.Series) >= maxSeries {
		w.pad()
	}
	if w.closed && w.info.Open {
		w.info.Open, w.shared = false, nil
	}
	w.rest()
	w.recordedTo = w.info.Length
	c := Cut{Info: w.share(), TailStart: w.info.StripedBytes(), Padded: w.info.StripedBytes() > striped}
	skip := int64(0)
	if journaled.Start == c.TailStart {
		skip = journaled.End - journaled.Start
	}
	c.TailStart, c.Tail = c.TailStart+skip, slices.Clone(w.tail[skip:])
	return c
}

// rest gives back a large buffer that has had nothing since the last commit.
func (w *Writer) rest() {
	if w.info.Length != w.recordedTo || w.unstriped {
		return
	}
	w.streaming = false
	if small := (len(w.tail)/w.unitBytes() + 1) * w.unitBytes(); cap(w.tail) > max(2*small, 256*disk.BlockBytes) {
		old := w.tail
		if w.tail = nil; len(old) > 0 {
			w.tail = append(buffer.Get(small)[:0], old...)
		}
		buffer.Put(old)
	}
}

// Tail returns a copy of the bytes past the stripes.
func (w *Writer) Tail() []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.tail)
}
