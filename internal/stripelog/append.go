package stripelog

import (
	"cmp"
	"errors"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Past the first the background is asked to sync stripes, and past the second the writer does.
const heldWakeBytes, heldLimitBytes = 24 << 20, 64 << 20

// Append copies p to the log for the foreground, and pins its spans until unpin.
func (l *Log) Append(p []byte) (spans []metadata.Span, unpin func(), err error) {
	now := int64(time.Since(l.born))
	l.lastUse.Store(now)
	l.lastAppend.Store(now)
	if err := l.admit(space.Grows); err != nil {
		return nil, nil, err
	}
	// Another writer may take the room first, or a disk may have less than it showed.
	for range 2 {
		if err := l.space.Admit(int64(len(p))); err != nil {
			return nil, nil, err
		}
		if spans, unpin, err = l.append(space.Grows, p); !disk.IsFull(err) {
			break
		}
	}
	return spans, unpin, err
}

// Carry copies p to the log for compaction, and may use the room kept for that.
// The spans stay valid since only background work frees segments.
func (l *Log) Carry(p []byte) ([]metadata.Span, error) {
	if err := l.admit(space.Moves); err != nil {
		return nil, err
	}
	spans, unpin, err := l.append(space.Moves, p)
	if err == nil {
		unpin()
	}
	return spans, err
}

// placed is the part of a write that the log has taken so far.
type placed struct {
	spans  []metadata.Span
	pinned []*entry
}

func (w *placed) unpin() {
	for _, e := range w.pinned {
		e.pins.Done()
	}
}

func (l *Log) append(c space.Class, p []byte) (spans []metadata.Span, unpin func(), err error) {
	if err := l.boundMemory(); err != nil {
		return nil, nil, err
	}
	var w placed
	for {
		if p, err = l.fillOpen(c, p, &w); err == nil && len(p) == 0 {
			return w.spans, w.unpin, nil
		}
		if err == nil {
			err = l.open(c)
		}
		if err != nil {
			w.unpin()
			return nil, nil, err
		}
	}
}

// fillOpen puts as much of p in the open segment as fits, and returns the rest.
func (l *Log) fillOpen(c space.Class, p []byte, w *placed) (rest []byte, err error) {
	l.appending.Lock()
	defer l.appending.Unlock()
	if c == space.Grows && l.space.FreeBytes() < int64(len(p)) {
		return p, space.ErrFull
	}
	e, writer := l.last()
	if writer == nil {
		return p, nil
	}
	if v := l.pool.View(); v.Generation != l.vetted {
		if l.vetted = v.Generation; outdone(v, writer) {
			writer.Close(false)
		}
	}
	r := writer.Append(p)
	if r.End > r.Start {
		e.pins.Add(1)
		w.pinned = append(w.pinned, e)
		w.spans = append(w.spans, metadata.Span{Segment: writer.ID(), Offset: r.Start, Length: r.End - r.Start})
	}
	return p[r.End-r.Start:], nil
}

// outdone reports whether a new segment would have more of its disks online than this one.
func outdone(v *pool.View, writer *segment.Writer) bool {
	in := writer.Info()
	return in.Present(v.Online) < min(in.Code.N, v.Count(pool.Member.TakesShards))
}

func (l *Log) heldBytes() (n int64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.writing {
		n += e.writer.HeldBytes()
	}
	return n
}

func (l *Log) boundMemory() error {
	switch held := l.heldBytes(); {
	case held >= heldLimitBytes:
		return l.settle(heldLimitBytes)
	case held >= heldWakeBytes:
		wake(l.wantSettle)
	}
	return nil
}

// last returns the newest segment that has a writer, if any.
func (l *Log) last() (*entry, *segment.Writer) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.writing) == 0 {
		return nil, nil
	}
	e := l.writing[len(l.writing)-1]
	return e, e.writer
}

// OpenBytes is the data that still fits in the open segment.
func (l *Log) OpenBytes() int64 {
	if _, writer := l.last(); writer != nil {
		return writer.Room()
	}
	return 0
}

// open starts a segment, unless another writer just has.
func (l *Log) open(c space.Class) error {
	l.opening.Lock()
	defer l.opening.Unlock()
	if l.OpenBytes() > 0 {
		return nil
	}
	if l.closed.Load() {
		return errClosed
	}
	code, err := l.array.Code(l.pool.View().Code)
	if err != nil {
		return err
	}
	// The id sets where the roles start their rotation. Going on from where the last
	// segment stopped gives every disk the same mix of data and parity.
	if last := l.Info(l.lastID); last != nil {
		l.lastID += segment.ID(max(0, last.Stripes()-1))
	}
	var writer *segment.Writer
	err = l.space.ClaimSegment(c, int64(code.Alpha())*disk.BlockBytes, func(disks []disk.ID, shardBytes int64) (err error) {
		if len(disks) != code.Params().N {
			return errReshaped
		}
		l.lastID++
		writer, err = l.array.Create(segment.Shape{
			ID: l.lastID, Code: code, Disks: disks, ShardBytes: shardBytes,
			SubChunkBytes: cmp.Or(l.options.SubChunkBytes, segment.SubChunkBytes(code)),
		})
		return err
	})
	if errors.Is(err, errReshaped) {
		return nil
	}
	if err != nil {
		return err
	}
	e := &entry{writer: writer}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments[writer.ID()], l.writing = e, append(l.writing, e)
	return nil
}

// errReshaped has a writer try again, since the code changed while a segment was being opened.
var errReshaped = errors.New("the volume has another code")

// StoredBytes is the size of all segments, dead bytes included.
func (l *Log) StoredBytes() (n int64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.writing {
		n += e.writer.Info().Size()
	}
	return n + l.settledBytes
}
