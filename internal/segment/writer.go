package segment

import (
	"errors"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
)

// Shape is what a new segment is to be.
type Shape struct {
	ID ID
	// Code is the Array's.
	Code                      *codec.Code
	Disks                     []disk.ID
	ShardBytes, SubChunkBytes int64
	Rewritten                 bool
	Framing                   *Framing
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
	// tail is the bytes past the stripes. They become one when there are goalBytes of them,
	// and streaming is set if the last came about in that way.
	tail      []byte
	goalBytes int
	streaming bool
	// recordedTo is where the data ends that the last Cut covered.
	recordedTo int64
	closed     bool
	// unstriped means that no more stripes can be written.
	unstriped bool
	// frames is the Map of a segment that has a Framing.
	frames frames.Map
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
	in := &Info{ID: s.ID, Code: s.Code.Params(), Alpha: alpha, MaxBlocks: rows * alpha, Open: true, Rewritten: s.Rewritten, Layout: Dealt, Framing: s.Framing}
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

// InMemory is what a writer has not yet synced.
type InMemory struct {
	// HeldBytes is the data in whole stripes, and TailBytes what the tail's buffer can take.
	HeldBytes, TailBytes int64
	// Bytes is the memory of both, with parity.
	Bytes int64
}

// InMemory takes no I/O.
func (w *Writer) InMemory() InMemory {
	w.mu.Lock()
	defer w.mu.Unlock()
	tailBytes := int64(len(w.tail) + max(0, w.spare()))
	m := InMemory{TailBytes: tailBytes, Bytes: tailBytes}
	for _, h := range w.held {
		m.HeldBytes, m.Bytes = m.HeldBytes+h.DataBytes, m.Bytes+h.bytes(w.fixed.Code)
	}
	return m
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

// OnDisk returns the record, and how many of its bytes only the disks have.
func (w *Writer) OnDisk() (in *Info, bytes int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.held) > 0 {
		return w.share(), w.held[0].Offset
	}
	return w.share(), w.info.StripedBytes()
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
		overlay(p, offset, h.data, h.Offset)
	}
	return int(min(max(inMemory-offset, 0), int64(len(p))))
}

// overlay copies the bytes that dst and src, each at its own offset, have in common.
func overlay(dst []byte, dstOffset int64, src []byte, srcOffset int64) {
	if start := max(dstOffset, srcOffset); start-dstOffset < int64(len(dst)) && start-srcOffset < int64(len(src)) {
		copy(dst[start-dstOffset:], src[start-srcOffset:])
	}
}
