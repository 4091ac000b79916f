package disk

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// DefaultDeadline stands in for a deadline of zero.
	DefaultDeadline = 15 * time.Second
	// hungCloseGrace is how long Close waits for a disk that is known to hang.
	hungCloseGrace = 250 * time.Millisecond
)

// Disk is a Backend whose calls cannot hang, and that keeps track of its own
// health. Once faulted it fails every call at once, for good.
type Disk struct {
	backend  Backend
	path     string
	id       ID
	deadline time.Duration
	calls    *watchdog
	health   health
	meter    meter
	// labelling keeps a probe from seeing each copy of the label half written.
	labelling sync.RWMutex
	// labelSynced is set, under labelling, while this opening has left both copies durable.
	labelSynced bool
	outdated    atomic.Bool
	closing     sync.Once
	// opening is set until the opener returns, which may be after the deadline.
	opening     atomic.Bool
	lateFailure atomic.Pointer[error]
}

// WriteSyncer is a Backend that can write and sync in one round trip.
type WriteSyncer interface {
	WriteSync(name string, p []byte, off int64) (writeErr, syncErr error)
}

// SteadyLister is a Backend that calls advance as a listing goes on. A cold drive can take
// minutes over the shards of a large volume, and must not pass for one that hangs.
type SteadyLister interface {
	ListSteadily(dir string, advance func()) ([]Entry, error)
}

// Guard takes over b. The disk is faulted when it has calls to answer and
// answers none for the length of the deadline.
func Guard(b Backend, path string, deadline time.Duration) *Disk {
	if deadline <= 0 {
		deadline = DefaultDeadline
	}
	d := &Disk{backend: b, path: path, deadline: deadline}
	d.calls = newWatchdog(deadline, func() { d.Fault(d.timeout()) })
	return d
}

// OpenWithin opens a disk and guards it. The opening, too, is under the deadline.
func OpenWithin(open Opener, path string, create bool, deadline time.Duration) (*Disk, error) {
	d := Guard(nil, path, deadline)
	opened, abandoned := make(chan error), make(chan struct{})
	d.opening.Store(true)
	go func() {
		b, err := open(path, create)
		d.backend = b
		d.opening.Store(false)
		select {
		case opened <- err:
		case <-abandoned:
			if err == nil {
				_ = b.Close()
			}
		}
	}()
	select {
	case err := <-opened:
		if err != nil {
			return nil, err
		}
		return d, nil
	case <-time.After(d.deadline):
		close(abandoned)
		return nil, d.timeout()
	}
}

// Path returns the path or URL at which the disk was opened.
func (d *Disk) Path() string { return d.path }

// ID returns what SetID was given.
func (d *Disk) ID() ID { return d.id }

// SetID is called once, before the disk is shared.
func (d *Disk) SetID(id ID) { d.id = id }

// do runs fn under the deadline. After ErrTimeout fn may still be running, so
// whatever it assigns to must be left alone. A missed deadline is not counted as
// an error, since the drive may only have been asleep.
func (d *Disk) do(kind callKind, readBytes int, fn func() error) error {
	if err := d.Err(); err != nil {
		return err
	}
	c := d.calls.begin(readBytes > 0, kind != readCall)
	if c == nil {
		return d.timeout()
	}
	// The new goroutine runs next on this thread, and so does this one when it is
	// woken: no other thread has to wake up for the call to finish.
	go func() {
		if c.err = d.Err(); c.err == nil {
			c.err = d.judge(kind, fn())
			d.noteLateFailure(kind, c.err)
		}
		took := d.calls.end(c)
		if readBytes > 0 {
			d.health.timeRead(readBytes, took)
		}
		close(c.done)
	}()
	select {
	case <-c.done:
		return c.err
	case <-d.calls.hung:
		return d.timeout()
	}
}

// fetch is do for a call that has a result.
func fetch[T any](d *Disk, fn func() (T, error)) (T, error) {
	var result, zero T
	err := d.do(readCall, 0, func() (err error) {
		result, err = fn()
		return err
	})
	if err != nil {
		return zero, err
	}
	return result, nil
}

// Close waits for the calls under way and closes the backend. It returns even
// if the disk hangs.
func (d *Disk) Close() error {
	var err error
	d.closing.Do(func() {
		d.Fault(fmt.Errorf("%s was closed: %w", d.path, ErrGone))
		defer d.calls.rest()
		patience := d.deadline
		if !d.calls.drain() {
			patience = hungCloseGrace
		}
		closed := make(chan error, 1)
		go func() { closed <- d.backend.Close() }()
		select {
		case err = <-closed:
		case <-time.After(patience):
			err = d.timeout()
		}
	})
	return err
}
