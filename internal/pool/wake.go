package pool

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// A drive that is spinning up looks just like one that hangs. So a disk that misses the
// deadline is dropped only if the volume can do without it, and is taken back when its
// stuck calls return. If the volume cannot, the calls are simply waited for, until the
// disk has been silent for Options.Patience. Await covers what is left: a disk that was
// dropped, and then turns out to be needed.

const (
	// DefaultPatience is how long a drive may take to wake.
	DefaultPatience = time.Minute
	wakePoll        = 100 * time.Millisecond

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

// hang follows a path that has missed a deadline.
type hang struct {
	err error
	// since is when the path fell silent.
	since, retryAt time.Time
	backoff        time.Duration
	// mount is the one that a local path was on when it last hung.
	mount int
}

// record notes a missed deadline. again means that the path has not answered since the last.
func (h *hang) record(path string, err error, again bool) {
	if !again {
		*h = hang{since: time.Now().Add(-disk.Silence(err))}
	}
	if !disk.StillHangs(h.err) || disk.StillHangs(err) {
		h.err = err
	}
	// A remote disk's opener has its own backoff, and leaves no thread behind.
	if !disk.IsRemote(path) {
		h.backoff = nextBackoff(h.backoff)
		h.retryAt, h.mount = time.Now().Add(h.backoff), disk.HungMount(path, err)
	}
}

// bars reports whether the path is to be left alone, as it is while calls are stuck on the
// mount that is there. It is tried now and then even so, since a link may hide a new one.
func (h hang) bars(path string) bool {
	return disk.StillHangs(h.err) && time.Now().Before(h.retryAt) && disk.MountAt(path) == h.mount
}

// flapping bounds how often a disk comes back by itself.
type flapping struct {
	strikes   int
	rest      time.Duration
	restUntil time.Time
}

func (f *flapping) strike(now time.Time) {
	if now.Sub(f.restUntil) > steadyTime {
		*f = flapping{}
	}
	if f.strikes++; f.strikes > freeStrikes {
		f.rest = nextBackoff(f.rest)
	}
	f.restUntil = now.Add(f.rest)
}

// mayWake reports whether a member is absent for a silence that is not yet too long.
func (p *Pool) mayWake(m Member) bool {
	silence := time.Since(m.hang.since)
	if m.Disk != nil {
		silence = disk.Silence(m.Disk.Err())
	}
	return m.Cause() == report.CauseHung && silence < p.options.Patience
}

// isShort reports whether someone is kept waiting or refused for want of disks.
func (p *Pool) isShort() bool {
	v := p.View()
	return p.awaiting.Load() > 0 || v.Count(Member.Holds) < v.Code.K
}

// extend has a disk's calls outlive the deadline while the volume needs the disk.
func (p *Pool) extend(d *disk.Disk) {
	d.Extend(func(silence time.Duration) bool { return silence < p.options.Patience && p.View().needs(d.ID()) })
}

// needs reports whether some stripe might be short of chunks without a disk, were all
// those that are stalled to go too.
func (v *View) needs(id disk.ID) bool {
	answers := func(m Member) bool { return m.ID != id && m.Holds() && !m.Disk.Stalled() }
	silent := v.Count(func(m Member) bool { return m.Role != metadata.RoleSpare && !answers(m) })
	m, _ := v.Member(id)
	return m.Holds() && (v.Count(answers) < v.Code.K || silent > v.Code.N-v.Code.K)
}

// Await waits until enough reports true, for as long as some disk that missed a
// deadline may still wake, and takes such disks back. It returns enough's last answer.
// The caller may be in a commit, but holds no lock that attaching a journal takes.
func (p *Pool) Await(enough func() bool) bool {
	for !enough() {
		waking := p.View().Those(p.mayWake)
		if len(waking) == 0 || p.closed.Load() {
			return enough()
		}
		p.awaiting.Add(1)
		p.glance(waking)
		time.Sleep(wakePoll)
		p.awaiting.Add(-1)
	}
	return true
}

// Wake is Await for a mount that has yet to settle on a history. store is what the found
// disks gave, or nil if that failed. Wake reports whether they were too few, and another
// has answered since.
func (f *Found) Wake(store *metadata.Store) (woke bool, err error) {
	if store != nil {
		roster, err := rosterOf(store)
		answering := slices.DeleteFunc(f.Disks(), func(d *disk.Disk) bool {
			return d.Err() != nil || !slices.ContainsFunc(roster.Members, func(m metadata.Member) bool { return m.ID == d.ID() && m.Role != metadata.RoleSpare })
		})
		if err != nil || len(answering) >= roster.Code.K {
			return false, nil //nolint:nilerr // New reports it
		}
	}
	if !f.awaitAnswer() {
		return false, nil
	}
	return true, f.gather()
}

// awaitAnswer looks again at the paths that hung, as they come free, until one answers.
func (f *Found) awaitAnswer() bool {
	for _, s := range f.sightings {
		if s.disk != nil && causeOf(s.disk.Err()) == report.CauseHung {
			s.lose(s.disk.Err())
		}
	}
	for slices.ContainsFunc(f.sightings, (*sighting).hung) && time.Since(f.started) < f.options.Patience {
		time.Sleep(wakePoll)
		free := slices.DeleteFunc(slices.Clone(f.sightings), func(s *sighting) bool { return !s.hung() || disk.StillHangs(s.err) })
		parallel.Each(free, f.resight)
		if slices.ContainsFunc(free, func(s *sighting) bool { return !s.hung() }) {
			return true
		}
	}
	return false
}

// resight looks again at a path that has no disk open.
func (f *Found) resight(s *sighting) {
	named := s.named
	*s = *f.options.sight(s.path, false)
	s.named = named
}
