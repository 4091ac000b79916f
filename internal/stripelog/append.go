package stripelog

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/placement"
)

// Past the first of each pair the background is asked to catch up, and past the
// second the writer does it.
const (
	heldWakeBytes, heldLimitBytes       = 24 << 20, 64 << 20
	pendingWakeBytes, pendingLimitBytes = 2 << 20, 8 << 20
)

// metadataCopies is generous: a byte of metadata takes room in a log, in two
// checkpoints, and in the reserve for the next.
const metadataCopies = 8

var errFull = fmt.Errorf("the volume is full: %w", syscall.ENOSPC)

// Admit says whether the foreground may make a change.
func (l *Log) Admit(grows bool) error {
	if err := l.admit(); err != nil {
		return err
	}
	if !grows {
		return nil
	}
	if err := l.chargeMetadata(); err != nil {
		return err
	}
	if l.cramped() {
		if l.options.MakeRoom(1); l.cramped() {
			return errFull
		}
	}
	return nil
}

// cramped reports whether data or metadata is out of room. What the open segment has
// reserved is of no use to the journal.
func (l *Log) cramped() bool {
	return l.FreeBytes() == 0 || l.space.Layout(l.pool.View()).UsableBytes() == 0
}

// chargeMetadata brings free space up to date before new metadata can outgrow it. A
// journal that overran the disks could not even record a deletion.
func (l *Log) chargeMetadata() error {
	usable := l.space.Layout(l.pool.View()).UsableBytes()
	if usable == 0 || metadataCopies*(l.uncharged.Load()+int64(l.store.PendingBytes())) < usable {
		return nil
	}
	if err := l.Sync(); err != nil {
		return err
	}
	l.uncharged.Store(0)
	l.store.SetAside()
	l.pool.Measure()
	return nil
}

func (l *Log) admit() error {
	if l.closed.Load() {
		return errClosed
	}
	if err := l.pool.Writable(); err != nil {
		return err
	}
	switch pending := l.store.PendingBytes(); {
	// A commit that fits a log needs no more room than the journal has set aside.
	case pending > min(pendingLimitBytes, l.store.LogBytes()):
		return l.Sync()
	case pending > pendingWakeBytes:
		wake(l.wantCommit)
	}
	return nil
}

// Append copies p to the log for the foreground, and pins its spans until unpin.
func (l *Log) Append(p []byte) (spans []metadata.Span, unpin func(), err error) {
	now := int64(time.Since(l.born))
	l.lastUse.Store(now)
	l.lastAppend.Store(now)
	spans, unpin, err = l.append(p, true)
	if errors.Is(err, errFull) {
		l.options.MakeRoom(int64(len(p)))
		spans, unpin, err = l.append(p, true)
	}
	return spans, unpin, err
}

// Carry copies p to the log for compaction, and may use the room kept for that.
// The spans stay valid since only background work frees segments.
func (l *Log) Carry(p []byte) ([]metadata.Span, error) {
	spans, unpin, err := l.append(p, false)
	if err == nil {
		unpin()
	}
	return spans, err
}

func (l *Log) append(p []byte, foreground bool) (spans []metadata.Span, unpin func(), err error) {
	if err := l.admit(); err != nil {
		return nil, nil, err
	}
	if err := l.boundMemory(); err != nil {
		return nil, nil, err
	}
	var pinned []*entry
	unpin = func() {
		for _, e := range pinned {
			e.pins.Done()
		}
	}
	l.appending.Lock()
	defer l.appending.Unlock()
	if foreground && l.FreeBytes() < int64(len(p)) {
		return nil, nil, errFull
	}
	for len(p) > 0 {
		e, writer, err := l.open()
		if err != nil {
			unpin()
			return nil, nil, err
		}
		if r := writer.Append(p); r.End > r.Start {
			e.pins.Add(1)
			pinned, p = append(pinned, e), p[r.End-r.Start:]
			spans = append(spans, metadata.Span{Segment: writer.ID(), Offset: r.Start, Length: r.End - r.Start})
		}
	}
	return spans, unpin, nil
}

func (l *Log) boundMemory() error {
	var held int64
	l.mu.RLock()
	for _, e := range l.writing {
		held += e.writer.HeldBytes()
	}
	l.mu.RUnlock()
	switch {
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

// open returns a segment that has room. The appending lock is held.
func (l *Log) open() (*entry, *segment.Writer, error) {
	last, writer := l.last()
	if v := l.pool.View(); writer != nil && v.Generation != l.vetted {
		if l.vetted = v.Generation; outdone(v, writer) {
			writer.Close(false)
		}
	}
	if writer != nil && writer.Room() > 0 {
		return last, writer, nil
	}
	if l.closed.Load() {
		return nil, nil, errClosed
	}
	writer, err := l.create()
	l.pool.Measure()
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		var disks []*disk.Disk
		for _, m := range l.pool.View().Those(pool.Member.TakesShards) {
			disks = append(disks, m.Disk)
		}
		l.space.WithoutBallast(disks, func() { writer, err = l.create() })
		l.pool.Measure()
	}
	if err != nil {
		return nil, nil, err
	}
	e := &entry{writer: writer}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments[writer.ID()], l.writing = e, append(l.writing, e)
	return e, writer, nil
}

// outdone reports whether a new segment would have more of its disks online than this one.
func outdone(v *pool.View, writer *segment.Writer) bool {
	in := writer.Info()
	return in.Present(v.Online) < min(in.Code.N, v.Count(pool.Member.TakesShards))
}

// create starts a segment of full size, or the largest that the disks have room for.
func (l *Log) create() (*segment.Writer, error) {
	v := l.pool.View()
	code, err := l.array.Code(v.Code)
	if err != nil {
		return nil, err
	}
	// The id sets where the roles start their rotation. Going on from where the last
	// segment stopped gives every disk the same mix of data and parity.
	if last := l.Info(l.lastID); last != nil {
		l.lastID += segment.ID(max(0, last.Stripes()-1))
	}
	least := int64(code.Alpha()) * disk.BlockBytes
	for size := l.shardBytes(); ; size /= 2 {
		size = max(size, least)
		disks, err := l.space.Layout(v).Choose(size)
		if errors.Is(err, placement.ErrNoRoom) {
			if size > least {
				continue
			}
			err = errFull
		}
		if err != nil {
			return nil, err
		}
		l.lastID++
		l.space.KeepSpare(size)
		return l.array.Create(segment.Shape{
			ID: l.lastID, Code: code, Disks: disks, ShardBytes: size,
			SubChunkBytes: cmp.Or(l.options.SubChunkBytes, segment.SubChunkBytes(code)),
		})
	}
}

func (l *Log) shardBytes() int64 {
	return cmp.Or(l.options.ShardBytes, l.space.Layout(l.pool.View()).ShardBytes())
}

// FreeBytes is how much more the foreground may write. One segment's worth is kept
// back, so that a full volume can still be compacted.
func (l *Log) FreeBytes() int64 {
	v := l.pool.View()
	free := (l.space.Layout(v).UsableBytes() - max(l.shardBytes(), l.space.SpareBytes())) * int64(v.Code.K)
	if _, writer := l.last(); writer != nil {
		free += writer.Room()
	}
	return max(free, 0)
}

// StoredBytes is the size of all segments, dead bytes included.
func (l *Log) StoredBytes() (n int64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.writing {
		n += e.writer.Info().Size()
	}
	return n + l.settledBytes
}
