package pool

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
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

// Fallbacks returns the disks that are not online but may hold shards of the volume:
// faulted and read-only ones, former members, copies, and those of another history.
// A disk's id is zero if its label is damaged, and says nothing of what it holds.
func (p *Pool) Fallbacks() []*disk.Disk { return p.View().lent(false) }

// Borrow is Fallbacks with the offline disks too, for when nothing else will do. The
// drive of an offline disk is let go within a second of the last read.
func (p *Pool) Borrow() []*disk.Disk {
	for _, m := range p.View().Members {
		// The next look offers a disk that has only just been faulted, but that is too late.
		justFaulted := m.Disk != nil && (m.Cause() == report.CauseFailed || m.Cause() == report.CauseReadOnly || m.Cause() == report.CauseFull)
		if m.Offline && !m.Unsought || justFaulted {
			p.lend(m.Path, m.ID, true)
		}
	}
	return p.View().lent(true)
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

// lend offers the directory at a path as a fallback.
func (p *Pool) lend(path string, id disk.ID, borrowed bool) {
	stands := func(v *View) bool {
		i := v.fallbackAt(path)
		if i < 0 {
			return p.closed.Load() || !v.mayLend(path)
		}
		f := v.fallbacks[i]
		if err := f.disk.Err(); err != nil {
			return disk.StillHangs(err) || time.Now().Before(f.renewAt)
		}
		return borrowed || !f.borrowed && f.disk.ID() == id
	}
	if stands(p.View()) {
		return
	}
	p.change(func(v *View) {
		if stands(v) {
			return
		}
		f := fallback{disk: disk.OpenReader(p.options.Open, path, id, p.options.Deadline), borrowed: borrowed}
		if i := v.fallbackAt(path); i >= 0 {
			if old := v.fallbacks[i]; causeOf(old.disk.Err()) == report.CauseHung || old.disk.Err() != nil && !borrowed {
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

// recall ends the offer of a path.
func (p *Pool) recall(path string) {
	if p.View().fallbackAt(path) >= 0 {
		p.change(func(v *View) { v.dropFallbacks(func(f fallback) bool { return f.disk.Path() == path }) })
	}
}

// mayLend reports whether a path is one that is watched, and has no disk online.
func (v *View) mayLend(path string) bool {
	here := func(m Member) bool { return m.Path == path }
	return (slices.ContainsFunc(v.Members, here) || slices.ContainsFunc(v.bystanders, here)) &&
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
