package segment

import (
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// lane writes one slot's chunks in order.
type lane struct {
	writer *Writer
	slot   Slot

	mu sync.Mutex
	id disk.ID
	// disk is the opening of the disk that the fields below describe. When the disk
	// returns as another, nothing unsynced is trusted and the lane starts again.
	disk    *disk.Disk
	err     error
	written int
	named   bool
	// wroteAt is when the last chunk was written, and closing is set if the segment was
	// closed by then.
	wroteAt time.Time
	closing bool
}

// writeAhead starts on stripes before Sync asks for them. The lane keeps any error.
func (l *lane) writeAhead(upTo int) { _ = l.write(upTo) }

func (l *lane) write(upTo int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.writeLocked(upTo)
}

func (l *lane) writeLocked(upTo int) error {
	w := l.writer
	d := w.array.online(l.id)
	if d == nil {
		return fmt.Errorf("disk %v: %w", l.id, disk.ErrGone)
	}
	if d != l.disk {
		if upTo > 0 && w.syncedTo() >= upTo {
			return nil
		}
		l.disk, l.written, l.named, l.wroteAt = d, 0, false, time.Now()
		// Writing to a shard that is lost or cut short would hide from the sweep that
		// earlier stripes are gone.
		if w.lacksSynced(d, l.slot) {
			l.err = fmt.Errorf("%s: %w", w.fixed.ID.FileName(), syscall.ENOENT)
		} else {
			l.err = w.array.prepare(d, w.fixed, l.slot, w.fixed.MaxBlocks)
		}
	}
	for l.err == nil {
		h := w.lend(l.written, upTo)
		if h == nil {
			return nil
		}
		if l.err = l.writeChunk(h); l.err == nil {
			l.written = h.Index + 1
			w.mu.Lock()
			h.lent--
			w.mu.Unlock()
		}
	}
	return Target{l.slot, d}.failed(l.err)
}

// isCutShort costs a read, so it looks only after a pause and as the segment ends.
func (l *lane) isCutShort() bool {
	const pause = time.Second
	closed := l.writer.Room() == 0
	due := time.Since(l.wroteAt) > pause || closed && !l.closing
	l.wroteAt, l.closing = time.Now(), closed
	return due && l.writer.lacksSynced(l.disk, l.slot)
}

func (l *lane) writeChunk(h *heldStripe) error {
	w := l.writer
	if l.isCutShort() {
		return fmt.Errorf("%s has been cut short: %w", w.fixed.ID.FileName(), syscall.EIO)
	}
	return h.write(w.code, w.fixed.positionOf(h.Index, l.slot), func(chunk []byte) error {
		return w.array.paced(l.disk, h.DataBytes/int64(w.fixed.Code.N), func() error {
			return l.disk.WriteBlocks(w.fixed.ID.FileName(), w.array.table(w.fixed, l.slot), h.FirstBlock, chunk)
		})
	})
}

// paced is writeInTurn for a call that stores this much data.
func (a *Array) paced(d *disk.Disk, dataBytes int64, write func() error) error {
	return a.pace.during(dataBytes, func() error { return a.writeInTurn(d, write) })
}

// sync makes the held stripes below upTo durable. Later ones are written meanwhile.
func (l *lane) sync(upTo int) error {
	l.mu.Lock()
	err := l.writeLocked(upTo)
	d, named := l.disk, l.named
	l.mu.Unlock()
	if err != nil {
		return err
	}
	w := l.writer
	if err = w.array.pace.during(0, func() error { return d.Sync(w.fixed.ID.FileName()) }); err == nil && !named {
		err = d.SyncDir(Dir)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.disk == d {
		l.named, l.err = err == nil, errors.Join(l.err, err)
	}
	return Target{l.slot, d}.failed(err)
}

// restart has a failed lane try everything again.
func (l *lane) restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		l.disk = nil
	}
}
