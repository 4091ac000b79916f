package sight

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// CauseOf sorts the errors that keep a disk out of use.
func CauseOf(err error) report.Cause {
	switch {
	case errors.Is(err, journal.ErrAhead), errors.Is(err, journal.ErrDiverged):
		return report.CauseApart
	case errors.Is(err, disk.ErrGone), errors.Is(err, fs.ErrNotExist), errors.Is(err, journal.ErrLost):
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
