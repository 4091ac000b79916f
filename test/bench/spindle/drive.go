// Package spindle serves files that answer like 7200 rpm drives, for loop devices to sit on.
// Their bytes are in memory, so that the model is all that a request waits for.
package spindle

import (
	"slices"
	"sync"
	"time"
)

const (
	// BytesPerSecond is the rate at which bytes pass the head.
	BytesPerSecond = 200e6
	// SeekTime covers moving the arm and waiting for the sector.
	SeekTime = 8 * time.Millisecond

	trackBytes = 2 << 20                // how far an idle drive reads on, and how much of a read it keeps
	cacheBytes = 64 << 20               // writes are acknowledged while this has room
	patience   = 100 * time.Millisecond // the longest run while others wait

	// maxEvents bounds the trace of a drive. What comes later is only counted.
	maxEvents = 1 << 20
)

// Usage is what one drive did during a measurement.
type Usage struct {
	Busy                  time.Duration
	Seeks, Flushes        int64
	ReadBytes, WriteBytes int64
	// Trace is in the order of service, and empty unless it was asked for.
	Trace []Event
}

// A Kind is a sort of request.
type Kind string

// The kinds of request.
const (
	Read  Kind = "read"
	Write Kind = "write"
	Flush Kind = "flush"
)

// An Event is one request. Its times count from the start of the measurement.
type Event struct {
	Kind           Kind
	Arrived, Done  time.Duration
	Offset, Length int64
	Seek           bool
}

type request struct {
	start, end int64
	since      time.Time
	done       chan struct{} // nil for a write
}

// A drive has one arm. It serves the nearest request first, unless another has waited too long.
// It lasts for one measurement, and charges nothing once that is over.
type drive struct {
	began   time.Time
	tracing bool
	ended   chan struct{} // closed when the last request has been served

	mu               sync.Mutex
	changed          *sync.Cond
	stopping         bool
	queue            []request
	dirty            int64
	head             int64
	keptFrom, keptTo int64 // the last run of reads
	freeAt, soughtAt time.Time
	usage            Usage
}

func newDrive(began time.Time, tracing bool) *drive {
	d := &drive{began: began, tracing: tracing, ended: make(chan struct{})}
	d.changed = sync.NewCond(&d.mu)
	go d.serve()
	return d
}

func (d *drive) read(start, end int64) {
	d.mu.Lock()
	if d.stopping {
		d.mu.Unlock()
		return
	}
	d.usage.ReadBytes += end - start
	done := make(chan struct{})
	d.queue = append(d.queue, request{start, end, time.Now(), done})
	d.changed.Broadcast()
	d.mu.Unlock()
	<-done
}

func (d *drive) write(start, end int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.dirty > cacheBytes {
		d.changed.Wait()
	}
	if d.stopping {
		return
	}
	d.usage.WriteBytes += end - start
	d.dirty += end - start
	d.queue = append(d.queue, request{start, end, time.Now(), nil})
	d.changed.Broadcast()
}

func (d *drive) flush() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.usage.Flushes++
	arrived := time.Since(d.began)
	for d.dirty > 0 {
		d.changed.Wait()
	}
	d.head = -1 << 40 // the next sector has gone by
	d.record(Event{Kind: Flush, Arrived: arrived, Done: time.Since(d.began)})
}

// stop returns once what is queued has been served and charged for.
func (d *drive) stop() Usage {
	d.mu.Lock()
	d.stopping = true
	d.changed.Broadcast()
	d.mu.Unlock()
	<-d.ended
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.usage
}

func (d *drive) record(e Event) {
	if d.tracing && len(d.usage.Trace) < maxEvents {
		d.usage.Trace = append(d.usage.Trace, e)
	}
}

// Transfer is the least time in which a drive reads or writes so many bytes.
func Transfer(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / BytesPerSecond * float64(time.Second))
}

func (d *drive) cached(r request) bool {
	return r.done != nil && r.start >= max(d.keptFrom, d.keptTo-trackBytes) && r.start < d.keptTo
}

// reach is the time until the head is over r.
func (d *drive) reach(r request) time.Duration {
	if d.cached(r) {
		return 0
	}
	if r.start < d.head || r.start-d.head > trackBytes {
		return SeekTime
	}
	return min(Transfer(r.start-d.head), SeekTime)
}

func (d *drive) next() request {
	best := 0
	if time.Since(d.queue[0].since) < patience || time.Since(d.soughtAt) < patience {
		for i, r := range d.queue {
			a, b := d.reach(r), d.reach(d.queue[best])
			if a < b || a == b && uint64(r.start-d.head) < uint64(d.queue[best].start-d.head) {
				best = i
			}
		}
	}
	r := d.queue[best]
	d.queue = slices.Delete(d.queue, best, best+1)
	return r
}

// price moves the head past r, and returns when that is done.
func (d *drive) price(r request) time.Time {
	reach, from := d.reach(r), r.start
	if d.cached(r) {
		from = min(d.keptTo, r.end)
	}
	cost := reach + Transfer(r.end-from)
	begin := time.Now().Add(-time.Millisecond) // a sleep overshoots by up to this much
	if reach == SeekTime {
		d.usage.Seeks++
		d.soughtAt, d.keptFrom, d.keptTo = time.Now(), r.start, r.start
		begin = r.since
	} else if r.done != nil {
		begin = time.Now().Add(-Transfer(trackBytes)) // the drive has been reading on
	}
	kind := Read
	if r.done == nil {
		kind, d.head, d.keptTo = Write, r.end, 0
	} else if r.end > from {
		d.head, d.keptTo = r.end, r.end
	}
	d.usage.Busy += cost
	if begin.After(d.freeAt) {
		d.freeAt = begin
	}
	d.freeAt = d.freeAt.Add(cost)
	d.record(Event{kind, r.since.Sub(d.began), max(d.freeAt.Sub(d.began), time.Since(d.began)), r.start, r.end - r.start, reach == SeekTime})
	return d.freeAt
}

func (d *drive) serve() {
	defer close(d.ended)
	d.mu.Lock()
	defer d.mu.Unlock()
	for {
		for len(d.queue) == 0 {
			if d.stopping {
				return
			}
			d.changed.Wait()
		}
		r := d.next()
		wait := time.Until(d.price(r))
		if wait > time.Millisecond/2 {
			d.mu.Unlock()
			time.Sleep(wait)
			d.mu.Lock()
		}
		if r.done != nil {
			close(r.done)
		} else {
			d.dirty -= r.end - r.start
			d.changed.Broadcast()
		}
	}
}
