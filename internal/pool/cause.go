package pool

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// causeOf sorts the errors that keep a disk out of use.
func causeOf(err error) report.Cause {
	switch {
	case errors.Is(err, journal.ErrAhead), errors.Is(err, journal.ErrDiverged):
		return report.CauseApart
	case errors.Is(err, disk.ErrGone), isNotExist(err), errors.Is(err, journal.ErrLost):
		return report.CauseGone
	case errors.Is(err, disk.ErrTimeout):
		return report.CauseHung
	case errors.Is(err, disk.ErrLocked):
		return report.CauseLocked
	case errors.Is(err, syscall.EROFS):
		return report.CauseReadOnly
	case disk.IsDenied(err):
		return report.CauseDenied
	case disk.IsFull(err):
		return report.CauseFull
	}
	return report.CauseFailed
}

// isFault tells a disk that misbehaved in use from one that is out of reach or of room.
// A remote disk that stalls has most likely lost its link.
func isFault(path string, cause report.Cause) bool {
	return cause == report.CauseFailed || cause == report.CauseReadOnly || cause == report.CauseApart ||
		cause == report.CauseHung && !disk.IsRemote(path)
}

// Cause says why the disk is not online, even before the next look has seen it go.
func (m Member) Cause() report.Cause {
	switch {
	case m.Online():
		return ""
	case m.Offline:
		return report.CauseReleased
	case m.Disk != nil:
		return causeOf(m.Disk.Err())
	case m.Unsought:
		return report.CauseUnnamed
	}
	return cmp.Or(m.cause, report.CauseGone)
}

// Absence is Cause in words, and whether the disk shows as faulted.
func (m Member) Absence() (faulted bool, reason string) {
	if m.Disk != nil && m.Disk.Err() != nil {
		return isFault(m.Path, causeOf(m.Disk.Err())), m.Disk.Err().Error()
	}
	return m.Faulted, m.Reason
}

// refuse records that a member's disk failed in use, or could not be put to use.
func (p *Pool) refuse(id disk.ID, path string, err error) {
	cause := causeOf(err)
	p.note(id, func(m *Member) {
		m.setCause(cause, err)
		m.Faulted = isFault(path, cause)
		if cause == report.CauseHung || cause == report.CauseDenied || cause == report.CauseFull {
			m.strike(time.Now())
		}
	})
	if isFault(path, cause) {
		p.options.Notify(report.EventDiskFaulted, path, "the disk is faulted: "+err.Error())
	}
	if errors.Is(err, journal.ErrAhead) {
		p.change(func(v *View) {
			v.Halted = fmt.Errorf("%s holds newer changes than the mounted disks, so writing has stopped; unmount, and mount again with all the disks: %w", path, syscall.EIO)
		})
	}
}

// explain records what a look found in place of a member's disk. Whatever was faulted
// is no longer there, unless it still hangs.
func (p *Pool) explain(m Member, cause report.Cause, err error) {
	if m.cause == cause && m.Reason == err.Error() && !disk.StillHangs(err) && (!m.Faulted || cause == report.CauseHung) {
		return
	}
	p.noteSite(m, func(m *Member) {
		m.Faulted = m.Faulted && m.cause == cause && cause == report.CauseHung
		m.setCause(cause, err)
	})
}

func (m *Member) setCause(cause report.Cause, err error) {
	if cause == report.CauseHung {
		m.hang.record(m.Path, err, m.cause == cause)
	}
	m.cause, m.Reason = cause, err.Error()
}
