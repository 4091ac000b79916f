package disk

import (
	"errors"
	"fmt"
	"time"
)

// hangError is the ErrTimeout of a guard. It outlives the Disk, and can tell what
// became of the calls that were given up on.
type hangError struct {
	disk        *Disk
	silentSince time.Time
}

func (e hangError) Error() string {
	return fmt.Sprintf("%s: %v (%v)", e.disk.path, ErrTimeout, e.disk.deadline)
}

func (e hangError) Unwrap() error { return ErrTimeout }

func (d *Disk) timeout() error {
	return hangError{d, time.Now().Add(-max(d.deadline, time.Duration(d.calls.silence.Load())))}
}

// StillHangs reports whether err is a missed deadline whose calls have yet to return.
// It does no I/O, so watching a hung disk this way costs no thread.
func StillHangs(err error) bool {
	hang, ok := errors.AsType[hangError](err)
	return ok && (hang.disk.opening.Load() || hang.disk.calls.busy())
}

// HungMount is MountAt for the mount that missed the deadline err, which another may
// have replaced at the path by now.
func HungMount(path string, err error) (id int) {
	if hang, ok := errors.AsType[hangError](err); ok && !hang.disk.opening.Load() {
		if d, local := hang.disk.backend.(*directory); local {
			return d.site.mountID
		}
	}
	return MountAt(path)
}

// Silence is how long the disk that missed the deadline err has given no answer.
func Silence(err error) time.Duration {
	if hang, ok := errors.AsType[hangError](err); ok {
		return time.Since(hang.silentSince)
	}
	return 0
}

// LateFailure returns the error of a write that failed after the missed deadline err.
// Such a disk was not merely slow.
func LateFailure(err error) error {
	if hang, ok := errors.AsType[hangError](err); ok {
		if failure := hang.disk.lateFailure.Load(); failure != nil {
			return *failure
		}
	}
	return nil
}

func (d *Disk) noteLateFailure(kind callKind, err error) {
	if err != nil && kind != readCall && errors.Is(d.Err(), ErrTimeout) && !isBlameless(err) && !errors.Is(err, ErrGone) && !errors.Is(err, ErrTimeout) {
		d.lateFailure.CompareAndSwap(nil, &err)
	}
}

// Extend lets calls outlive the deadline for as long as keepWaiting says so. It is
// told how long the disk has been silent, and must not block.
func (d *Disk) Extend(keepWaiting func(silence time.Duration) bool) {
	d.calls.keepWaiting.Store(&keepWaiting)
}

// Stalled reports whether the disk is on its way to missing the deadline.
func (d *Disk) Stalled() bool { return time.Duration(d.calls.silence.Load()) > 0 }
