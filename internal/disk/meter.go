package disk

import (
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

// meter sums up the calls that move or sync data. Probes and changes of names are left out.
type meter struct {
	reads, writes, syncs tally
}

type tally struct {
	count, bytes, nanos atomic.Int64
}

// record is deferred by a call, and counts it if it succeeds.
func (t *tally) record(started time.Time, bytes int, err *error) {
	if *err == nil {
		t.count.Add(1)
		t.bytes.Add(int64(bytes))
		t.nanos.Add(int64(time.Since(started)))
	}
}

func (t *tally) sums() report.Calls {
	return report.Calls{Count: t.count.Load(), Bytes: t.bytes.Load(), Time: time.Duration(t.nanos.Load())}
}

// load sums up over time how many calls are under way.
type load struct {
	until               time.Time
	busyTime, queueTime time.Duration
}

// extend accounts for the time up to now, through which the number of calls has not changed.
func (l *load) extend(calls int) (now time.Time) {
	now = time.Now()
	if calls > 0 {
		span := now.Sub(l.until)
		l.busyTime, l.queueTime = l.busyTime+span, l.queueTime+span*time.Duration(calls)
	}
	l.until = now
	return now
}

// IO returns what the disk has done since it was opened. It does no I/O itself.
func (d *Disk) IO() report.IO {
	w := d.calls
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.load.extend(len(w.calls))
	io := report.IO{
		Reads: d.meter.reads.sums(), Writes: d.meter.writes.sums(), Syncs: d.meter.syncs.sums(),
		BusyTime: w.load.busyTime, QueueTime: w.load.queueTime, InFlight: len(w.calls),
	}
	if len(w.calls) > 0 {
		io.Oldest = now.Sub(w.calls[0].started)
	}
	return io
}

// Waits returns the ages of the oldest read of blocks and the oldest write or sync under way.
func (d *Disk) Waits() (read, write time.Duration) {
	return d.calls.longestRead(), d.calls.longest(func(c *call) bool { return c.isWrite })
}
