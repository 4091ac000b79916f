package members

import (
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// A drive that is spinning up looks just like one that hangs. So a disk that misses the
// deadline is dropped only if the volume can do without it, and is taken back when its
// stuck calls return. If the volume cannot, the calls are simply waited for, until the
// disk has been silent for Options.Patience. Await covers what is left: a disk that was
// dropped, and then turns out to be needed.

const (
	// DefaultPatience is how long a drive may take to wake.
	DefaultPatience = time.Minute
	// WakePoll is how often a silent disk is tried while someone waits for it.
	WakePoll = 100 * time.Millisecond

	// A path that hangs costs a thread each time it is tried, and a disk that keeps
	// dropping out costs a pause each time it comes back.
	firstBackoff, lastBackoff = 30 * time.Second, time.Hour
	// freeStrikes is how often in a row a disk may drop out and come straight back.
	freeStrikes = 3
	// steadyTime without a strike clears a disk's record.
	steadyTime = 2 * time.Minute
)

func nextBackoff(backoff time.Duration) time.Duration {
	return min(max(2*backoff, firstBackoff), lastBackoff)
}

// Hang follows a path that has missed a deadline.
type Hang struct {
	Err error
	// since is when the path fell silent.
	since, retryAt time.Time
	backoff        time.Duration
	// mount is the one that a local path was on when it last hung.
	mount int
}

// record notes a missed deadline. again means that the path has not answered since the last.
func (h *Hang) record(path string, mount int, err error, again bool) {
	if !again {
		*h = Hang{since: time.Now().Add(-disk.Silence(err))}
	}
	if !disk.StillHangs(h.Err) || disk.StillHangs(err) {
		h.Err = err
	}
	// A remote disk's opener has its own backoff, and leaves no thread behind.
	if !disk.IsRemote(path) {
		h.backoff = nextBackoff(h.backoff)
		h.retryAt, h.mount = time.Now().Add(h.backoff), mount
	}
}

// Bars reports whether the path is to be left alone, as it is while calls are stuck on the
// mount that is there. It is tried now and then even so, since a link may hide a new one.
func (h Hang) Bars(path string) bool {
	return disk.StillHangs(h.Err) && time.Now().Before(h.retryAt) && disk.MountAt(path) == h.mount
}

// Flapping bounds how often a disk comes back by itself.
type Flapping struct {
	strikes   int
	rest      time.Duration
	RestUntil time.Time
}

// Strike records that the disk has dropped out.
func (f *Flapping) Strike(now time.Time) {
	if now.Sub(f.RestUntil) > steadyTime {
		*f = Flapping{}
	}
	if f.strikes++; f.strikes > freeStrikes {
		f.rest = nextBackoff(f.rest)
	}
	f.RestUntil = now.Add(f.rest)
}

// MayWake reports whether a member is absent for a silence that is not yet too long.
func (t *Table) MayWake(m Member) bool {
	silence := time.Since(m.Hang.since)
	if m.Disk != nil {
		silence = disk.Silence(m.Disk.Err())
	}
	return m.Cause() == report.CauseHung && silence < t.options.Patience
}

// Because returns the edit that records why the disk at a path is absent. It finds the
// mount of one that hangs beforehand, since an edit does no I/O.
func Because(path string, cause report.Cause, err error) func(*Member) {
	mount := 0
	if cause == report.CauseHung && !disk.IsRemote(path) {
		mount = disk.HungMount(path, err)
	}
	return func(m *Member) {
		if cause == report.CauseHung {
			m.Hang.record(path, mount, err, m.LastCause == cause)
		}
		m.LastCause, m.Reason = cause, err.Error()
	}
}
