package members

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// fallback is a directory that is not in use, and whose shards may be read when the
// disks in use do not suffice. Its Disk cannot write, and has the directory open only
// while it is read, so a fallback costs nothing until then and pins no drive.
type fallback struct {
	disk *disk.Disk
	// borrowed means that only Borrow gives it out.
	borrowed bool
	// A Disk that has hung or lost its directory is not replaced before renewAt.
	renewAt time.Time
	backoff time.Duration
}

// Lender offers the fallbacks of a volume.
type Lender struct {
	table   *Table
	options sight.Options
}

// NewLender returns a Lender that keeps its offers in a table's views.
func NewLender(t *Table) *Lender { return &Lender{table: t, options: t.options} }

// Close releases every fallback.
func (l *Lender) Close() {
	parallel.Each(l.table.View().fallbacks, func(f fallback) { _ = f.disk.Close() })
}

// Fallbacks returns the disks that are not online but may hold shards of the volume:
// faulted and read-only ones, former members, copies, and those of another history.
// A disk's id is zero if its label is damaged, and says nothing of what it holds.
func (l *Lender) Fallbacks() []*disk.Disk { return l.table.View().lent(false) }

// Borrow is Fallbacks with the offline disks too, for when nothing else will do. The
// drive of an offline disk is let go within a second of the last read.
func (l *Lender) Borrow() []*disk.Disk {
	for _, m := range l.table.View().Members {
		// The next look offers a disk that has only just been faulted, but that is too late.
		justFaulted := m.Disk != nil && (m.Cause() == report.CauseFailed || m.Cause() == report.CauseReadOnly || m.Cause() == report.CauseFull)
		if m.Offline && !m.Unsought || justFaulted {
			l.Lend(m.Path, m.ID, true)
		}
	}
	return l.table.View().lent(true)
}

func (v *View) lent(borrowed bool) (disks []*disk.Disk) {
	for _, f := range v.fallbacks {
		if f.disk.Err() == nil && (borrowed || !f.borrowed) {
			disks = append(disks, f.disk)
		}
	}
	return disks
}

func (v *View) fallbackAt(path string) int {
	return slices.IndexFunc(v.fallbacks, func(f fallback) bool { return f.disk.Path() == path })
}

// Lend offers the directory at a path as a fallback.
func (l *Lender) Lend(path string, id disk.ID, borrowed bool) {
	stands := func(v *View) bool {
		i := v.fallbackAt(path)
		if i < 0 {
			return l.table.Stopped() || !v.mayLend(path)
		}
		f := v.fallbacks[i]
		if err := f.disk.Err(); err != nil {
			return disk.StillHangs(err) || time.Now().Before(f.renewAt)
		}
		return borrowed || !f.borrowed && f.disk.ID() == id
	}
	if stands(l.table.View()) {
		return
	}
	l.table.Change(func(v *View) {
		if stands(v) {
			return
		}
		f := fallback{disk: disk.OpenReader(l.options.Open, path, id, l.options.Deadline), borrowed: borrowed}
		if i := v.fallbackAt(path); i >= 0 {
			if old := v.fallbacks[i]; sight.CauseOf(old.disk.Err()) == report.CauseHung || old.disk.Err() != nil && !borrowed {
				f.backoff = nextBackoff(old.backoff)
				f.renewAt = time.Now().Add(f.backoff)
			}
			v.dropFallbacks(func(old fallback) bool { return old.disk.Path() == path })
		}
		if v.fallbacks = append(slices.Clip(v.fallbacks), f); !borrowed {
			v.Generation++
		}
	})
}

// Recall ends the offer of a path.
func (l *Lender) Recall(path string) {
	if l.table.View().fallbackAt(path) >= 0 {
		l.table.Change(func(v *View) { v.dropFallbacks(func(f fallback) bool { return f.disk.Path() == path }) })
	}
}

// mayLend reports whether a path is one that is watched, and has no disk online.
func (v *View) mayLend(path string) bool {
	here := func(m Member) bool { return m.Path == path }
	return (slices.ContainsFunc(v.Members, here) || slices.ContainsFunc(v.Bystanders, here)) &&
		v.Count(func(m Member) bool { return here(m) && m.Online() }) == 0
}

func (v *View) dropFallbacks(stale func(fallback) bool) {
	if !slices.ContainsFunc(v.fallbacks, stale) {
		return
	}
	v.fallbacks = slices.DeleteFunc(slices.Clone(v.fallbacks), func(f fallback) bool {
		if !stale(f) {
			return false
		}
		if !f.borrowed {
			v.Generation++
		}
		go func() { _ = f.disk.Close() }() // it may hang, and has written nothing
		return true
	})
}
