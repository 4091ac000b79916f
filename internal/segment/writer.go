package segment

import (
	"errors"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
)

const (
	// A commit puts up to rideBytes of new tail in the journal, and lets the tail
	// there grow to tailLimitBytes. Anything more becomes a short stripe.
	rideBytes      = 128 << 10
	tailLimitBytes = 1 << 20
	// maxSeries bounds a segment's record.
	maxSeries        = 256
	stripeLimitBytes = 64 << 20
)

// SubChunkBytes is the size of a full stripe's sub-chunks, which is what repair
// reads at a time. Codes with many get a little over 128 KiB, since their stripes
// are large and so more often cut short.
func SubChunkBytes(code *codec.Code) int64 {
	size := 160 << 10
	if alpha := code.Alpha(); alpha <= 4 {
		size = 256 << 10
	} else if alpha <= 8 {
		size = 128 << 10
	}
	size = min(size, stripeLimitBytes/(code.Params().N*code.Alpha()))
	return int64(max(1, size/disk.BlockBytes) * disk.BlockBytes)
}

// Shape is what a new segment is to be.
type Shape struct {
	ID                        ID
	Code                      *codec.Code
	Disks                     []disk.ID
	ShardBytes, SubChunkBytes int64
}

// Writer appends to one segment. It keeps each stripe in memory until k or more
// disks have synced it, so that disks may vanish and return without loss.
type Writer struct {
	array     *Array
	code      *codec.Code
	subBlocks int
	// fixed has the fields of the record that never change.
	fixed *Info
	lanes []*lane

	mu   sync.Mutex
	info *Info
	// shared is a copy of info, or nil when info has changed since it was taken.
	shared *Info
	// held are the stripes from index synced on.
	held   []*heldStripe
	synced int
	// tail is the bytes past the stripes, at the start of a buffer for a whole one.
	tail []byte
	// recordedTo is where the data ends that the last Cut covered.
	recordedTo int64
	closed     bool
	// unstriped means that no more stripes can be written.
	unstriped bool
}

// Create makes a segment's shards, and reserves their space so that a disk filled
// by another program cannot refuse data that was already accepted.
func (a *Array) Create(s Shape) (*Writer, error) {
	alpha := s.Code.Alpha()
	subBlocks := int(s.SubChunkBytes / disk.BlockBytes)
	rows := max(1, int(s.ShardBytes/disk.BlockBytes)/alpha)
	if rows > subBlocks {
		rows -= rows % subBlocks
	}
	in := &Info{ID: s.ID, Code: s.Code.Params(), Alpha: alpha, MaxBlocks: rows * alpha, Open: true}
	w := &Writer{array: a, code: s.Code, subBlocks: subBlocks, fixed: in.Clone(), info: in}
	for slot, id := range s.Disks {
		in.Shards = append(in.Shards, Shard{Disk: id})
		w.lanes = append(w.lanes, &lane{writer: w, slot: Slot(slot), id: id})
	}
	errs := make([]error, len(w.lanes))
	parallel.Times(len(w.lanes), func(slot int) {
		d, err := a.online(s.Disks[slot]), w.lanes[slot].write(0)
		if disk.IsFull(err) {
			errs[slot] = err
		} else if err != nil {
			w.mu.Lock()
			in.Shards[slot].Gap, w.shared = Gap{0, Onward}, nil
			w.mu.Unlock()
		}
		// A disk that lets no shard be made would pass for one that takes data.
		if disk.IsDenied(err) && d != nil {
			d.Fault(err)
		}
	})
	if err := errors.Join(errs...); err != nil {
		parallel.Times(len(w.lanes), func(slot int) { a.abandon(in, Slot(slot)) })
		return nil, err
	}
	return w, nil
}

// abandon deletes a shard that was begun and never got a stripe. One that stays is a
// stray for the next sweep.
func (a *Array) abandon(in *Info, slot Slot) {
	d := a.online(in.Shards[slot].Disk)
	if d == nil {
		return
	}
	permit, err := gate.Ask("shard "+in.ID.String(),
		gate.Author.Says("no stripe was written to it", in.Stripes() == 0),
		gate.Medium.Says("it is no more than a header", !a.Overlong(d, in)))
	if err == nil {
		_ = permit.Remove(d, in.ID.FileName())
	}
}

// Remove deletes a segment's shards from the disks at hand. It leaves one that goes on
// past the record, of which the permit knows nothing. What stays is judged by the next
// sweep of its disk.
func (a *Array) Remove(permit gate.Permit, in *Info) {
	parallel.Times(len(in.Shards), func(slot int) {
		if d := a.online(in.Shards[slot].Disk); d != nil && !a.Overlong(d, in) {
			_ = permit.Remove(d, in.ID.FileName())
		}
	})
}

// ID names the segment.
func (w *Writer) ID() ID { return w.fixed.ID }

// Info returns the segment's record as it stands. The same pointer comes back
// for as long as nothing changes.
func (w *Writer) Info() *Info {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.share()
}

func (w *Writer) share() *Info {
	if w.shared == nil {
		w.shared = w.info.Clone()
	}
	return w.shared
}

// Room is the number of bytes that Append will still take.
func (w *Writer) Room() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return 0
	}
	return w.info.dataBytes(w.info.MaxBlocks-w.info.Blocks()) - int64(len(w.tail))
}

// HeldBytes is the memory taken by stripes that are not yet synced.
func (w *Writer) HeldBytes() (n int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, h := range w.held {
		n += int64(cap(h.buf))
	}
	return n
}

// unitBytes is the data in the smallest stripe.
func (w *Writer) unitBytes() int { return int(w.fixed.dataBytes(w.fixed.Alpha)) }

// nextSubBlocks is the width that the next stripe has when full.
func (w *Writer) nextSubBlocks() int {
	return min(w.subBlocks, (w.info.MaxBlocks-w.info.Blocks())/w.info.Alpha)
}

// Append takes as much of p as the segment has room for, and says where it lies.
func (w *Writer) Append(p []byte) Range {
	w.mu.Lock()
	defer w.mu.Unlock()
	start := w.info.StripedBytes() + int64(len(w.tail))
	end := start
	for len(p) > 0 && !w.closed {
		subBlocks := w.nextSubBlocks()
		n := min(len(p), subBlocks*w.unitBytes()-len(w.tail))
		w.extendTail(p[:n])
		p, end = p[n:], end+int64(n)
		w.info.Length, w.shared = end, nil
		if len(w.tail) == subBlocks*w.unitBytes() {
			w.emit(subBlocks)
		}
	}
	return Range{start, end}
}

func (w *Writer) extendTail(p []byte) {
	if w.tail == nil && len(p) > 0 {
		w.tail = buffer.Get(w.nextSubBlocks() * w.info.Alpha * w.info.Code.N * disk.BlockBytes)[:0]
	}
	w.tail = append(w.tail, p...)
}

// emit turns the front of the tail into a stripe, padded if the tail is shorter,
// and starts to write it.
func (w *Writer) emit(subBlocks int) {
	st := w.info.addStripe(subBlocks)
	data := w.tail
	h := &heldStripe{Stripe: st, buf: data[:st.ChunkBytes()*w.info.Code.N]}
	w.tail, w.shared = nil, nil
	if int64(len(data)) > st.DataBytes {
		w.extendTail(data[st.DataBytes:])
	} else {
		clear(h.buf[len(data):st.DataBytes])
	}
	w.held = append(w.held, h)
	if w.nextSubBlocks() == 0 || len(w.info.Series) >= maxSeries && w.tail == nil {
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

// Close ends appending. With flush the tail becomes a padded stripe; without, the
// shards stay as they are and a small tail stays in the journal.
func (w *Writer) Close(flush bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if flush && w.info.Open {
		w.pad()
	}
	w.closed = true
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
	w.recordedTo = w.info.Length
	c := Cut{Info: w.share(), TailStart: w.info.StripedBytes(), Padded: w.info.StripedBytes() > striped}
	skip := int64(0)
	if journaled.Start == c.TailStart {
		skip = journaled.End - journaled.Start
	}
	c.TailStart, c.Tail = c.TailStart+skip, slices.Clone(w.tail[skip:])
	return c
}

// Tail returns a copy of the bytes past the stripes.
func (w *Writer) Tail() []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.tail)
}

// ReadAt copies what is still in memory, which is always the end of the range,
// and returns the length of the rest.
func (w *Writer) ReadAt(p []byte, offset int64) (onDisk int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	inMemory := w.info.StripedBytes()
	overlay(p, offset, w.tail, inMemory)
	for _, h := range slices.Backward(w.held) {
		inMemory = h.Offset
		overlay(p, offset, h.buf[:h.DataBytes], h.Offset)
	}
	return int(min(max(inMemory-offset, 0), int64(len(p))))
}

// overlay copies the bytes that dst and src, each at its own offset, have in common.
func overlay(dst []byte, dstOffset int64, src []byte, srcOffset int64) {
	if start := max(dstOffset, srcOffset); start-dstOffset < int64(len(dst)) && start-srcOffset < int64(len(src)) {
		copy(dst[start-dstOffset:], src[start-srcOffset:])
	}
}
