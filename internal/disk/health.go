package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// A disk is faulted by this many failed reads in one window.
	failedReadLimit  = 32
	failedReadWindow = 10 * time.Minute

	// A read is late when it takes longer than lateRead and latePerMiB allow. A disk
	// is slow for slowSpell once late reads outnumber prompt ones by lateLimit, and
	// for as long as any read is stalled.
	lateRead    = 150 * time.Millisecond
	latePerMiB  = 50 * time.Millisecond
	lateLimit   = 4
	slowSpell   = 10 * time.Second
	stalledRead = 2 * time.Second
)

type callKind int

const (
	readCall callKind = iota
	writeCall
	syncCall
)

// Counts holds a disk's errors since it was opened.
type Counts struct {
	Read, Write, Checksum uint64
}

type health struct {
	fault                 atomic.Pointer[error]
	read, write, checksum atomic.Uint64
	// lastError is in Unix seconds.
	lastError atomic.Int64
	// forgiving keeps failed reads from faulting the disk.
	forgiving bool

	mu          sync.Mutex
	windowStart time.Time
	failedReads int
	lateReads   int
	slowUntil   time.Time
}

// Fault fails every later call with cause. The first cause stands.
func (d *Disk) Fault(cause error) {
	if cause == nil {
		cause = ErrGone
	}
	d.health.fault.CompareAndSwap(nil, &cause)
}

// Err returns why the disk is faulted, or nil.
func (d *Disk) Err() error {
	if cause := d.health.fault.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Errors returns the counts so far.
func (d *Disk) Errors() Counts {
	return Counts{Read: d.health.read.Load(), Write: d.health.write.Load(), Checksum: d.health.checksum.Load()}
}

// CountChecksumErrors blames the disk for n damaged items. That is left to the
// caller, who alone knows whether the bytes were ever written.
func (d *Disk) CountChecksumErrors(n int) { d.health.count(&d.health.checksum, n) }

// LastError returns when an error was last counted, in Unix seconds, or zero.
func (d *Disk) LastError() int64 { return d.health.lastError.Load() }

// ClearErrors starts the counts again from zero. A faulted disk stays so.
func (d *Disk) ClearErrors() {
	d.health.lastError.Store(0)
	d.health.read.Store(0)
	d.health.write.Store(0)
	d.health.checksum.Store(0)
}

func (h *health) count(errors *atomic.Uint64, n int) {
	if n > 0 {
		errors.Add(uint64(n))
		h.lastError.Store(time.Now().Unix())
	}
}

// Slow reports whether a reader would do better to go round the disk. It passes
// by itself, so that the disk gets another chance.
func (d *Disk) Slow() bool {
	d.health.mu.Lock()
	until := d.health.slowUntil
	d.health.mu.Unlock()
	return time.Until(until) > 0 || d.calls.longestRead() > stalledRead
}

func (d *Disk) countError(kind callKind) {
	if kind == readCall {
		d.health.count(&d.health.read, 1)
	} else {
		d.health.count(&d.health.write, 1)
	}
}

// judge holds a call's outcome against the disk, and returns it.
func (d *Disk) judge(kind callKind, err error) error {
	if err == nil || kind != syncCall && isBlameless(err) {
		return err
	}
	// A disk that was unplugged has not failed, and should come back with a clean record.
	// Nor has one whose sync found it full. That still ends this opening of it, since
	// there is no telling which writes were lost.
	if !errors.Is(err, ErrGone) && !errors.Is(err, ErrTimeout) && !IsFull(err) && !IsDenied(err) {
		d.countError(kind)
	}
	if kind != readCall || errors.Is(err, ErrGone) || errors.Is(err, ErrTimeout) {
		d.Fault(err)
	} else if !d.health.forgiving && d.health.failRead() {
		// The cause leaves out err's type: a CorruptError would tell later callers
		// that their other blocks are good.
		d.Fault(fmt.Errorf("%s failed %d reads, the last with %q: %w", d.path, failedReadLimit, err.Error(), syscall.EIO))
	}
	return err
}

// isBlameless is true of the errors that a working drive returns.
func isBlameless(err error) bool {
	if corrupt, ok := errors.AsType[*CorruptError](err); ok {
		return !corrupt.Unreadable
	}
	return IsFull(err) || IsDenied(err) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, ErrLocked)
}

func (h *health) failRead() (tooMany bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.windowStart) > failedReadWindow {
		h.windowStart, h.failedReads = time.Now(), 0
	}
	h.failedReads++
	return h.failedReads >= failedReadLimit
}

func (h *health) timeRead(bytes int, took time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if took <= lateRead+latePerMiB*time.Duration(bytes>>20) {
		h.lateReads = max(h.lateReads-1, 0)
		return
	}
	h.lateReads = min(h.lateReads+1, lateLimit)
	if h.lateReads == lateLimit {
		h.slowUntil = time.Now().Add(slowSpell)
	}
}
