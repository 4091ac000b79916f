package pool

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
)

// settleTime is left between seeing something vanish from a disk and writing it
// again unasked, so as not to fight an `rm -rf` that is still running.
const settleTime = 3 * time.Second

// watch is held by whoever is looking at a path, which may take a deadline.
type watch struct {
	sync.Mutex
	// seen is what the last look's probe showed, and inside what the shards made of that.
	seen, inside            content
	labelMissing, blockedAt time.Time
	attach                  retry

	// joining is held to put the member's disk to use, from whichever path.
	joining sync.Mutex
}

// retry spaces out the attempts to give a full disk its journal, each of which wakes the drive.
type retry struct {
	last      time.Time
	backoff   time.Duration
	freeBytes int64
}

func (r retry) due(freeBytes int64) bool {
	return time.Since(r.last) > r.backoff || freeBytes != r.freeBytes && time.Since(r.last) > settleTime
}

// Glance starts a look at each path that is not being looked at, and does not wait.
func (p *Pool) Glance() {
	v := p.View()
	p.glance(slices.Concat(v.Members, v.bystanders))
}

func (p *Pool) glance(sites []Member) {
	for _, m := range sites {
		if m.watch.TryLock() {
			go func() {
				defer m.watch.Unlock()
				p.lookLocked(m.watch, onTimer)
			}()
		}
	}
}

// Look looks at every path afresh, and again at those of absent disks while others
// turn up in their places.
func (p *Pool) Look() {
	members := p.View().Members
	for range members {
		before := p.View().Generation
		parallel.Each(members, p.look)
		v := p.View()
		if members = v.Those(func(m Member) bool { return m.Disk == nil }); v.Generation == before {
			break
		}
	}
	parallel.Each(p.View().bystanders, p.look)
}

// Measure brings the free space of the online disks up to date.
func (p *Pool) Measure() {
	parallel.Each(p.View().Those(Member.Online), func(m Member) { _, _ = p.measure(m) }) // the next look acts on errors
}

func (p *Pool) measure(m Member) (disk.Probe, error) {
	at := time.Now()
	probe, err := m.Disk.Probe()
	if err == nil && probe.Same && !probe.ReadOnly && p.labelled(m, probe) && p.hooks.Measured(m, probe) {
		at = time.Now()
		probe, err = m.Disk.Probe()
	}
	if err == nil && probe.Same {
		p.note(m.ID, func(now *Member) {
			if now.Disk == m.Disk && !at.Before(now.probedAt) {
				now.Probe, now.probedAt = probe, at
			}
		})
	}
	return probe, err
}

// labelled reports whether a probe shows a member's own label.
func (p *Pool) labelled(m Member, probe disk.Probe) bool {
	label, _, err := probe.Label()
	return err == nil && label.Volume == p.volume && label.Disk == m.ID
}

func (p *Pool) look(m Member) {
	m.watch.Lock()
	defer m.watch.Unlock()
	p.lookLocked(m.watch, onRequest)
}

func (p *Pool) lookLocked(w *watch, why occasion) {
	if p.closed.Load() {
		return
	}
	p.check(w, why)
	if m := p.View().site(w); m != nil && m.Disk == nil && !m.Offline {
		p.seek(*m, why)
		p.outwait(m.ID)
	}
}

// check makes sure that a disk in use is still at its path, and mends its label.
func (p *Pool) check(w *watch, why occasion) {
	if m := p.View().site(w); m != nil && m.Disk != nil {
		if err := p.tend(*m, why); err != nil {
			p.lose(*m, err)
		}
	}
}

// tend returns why a disk must be dropped, or nil.
func (p *Pool) tend(m Member, why occasion) error {
	s, w := &sighting{path: m.Path}, m.watch
	if s.probe, s.err = p.measure(m); s.err == nil && !s.probe.Same {
		s.err = fmt.Errorf("%w: its path now leads to another directory", disk.ErrGone)
	} else if s.err == nil {
		s.disk = m.Disk
		s.label, s.intact, s.err = s.probe.Label()
	}
	if s.probe.Labels[0] != nil && s.probe.Labels[1] != nil {
		w.labelMissing = time.Time{}
	} else if w.labelMissing.IsZero() {
		w.labelMissing = time.Now()
	}
	f := p.observe(m, s, why)
	f.settled = time.Since(w.labelMissing) > settleTime
	switch v := decide(f); {
	case v.action == drop && f.content == unreachable:
		return s.err
	case v.action == drop && v.cause == report.CauseReadOnly:
		return fmt.Errorf("%s: %w", m.Path, syscall.EROFS)
	case v.action == drop && errors.Is(s.err, disk.ErrNoLabel):
		return fmt.Errorf("%w: its label was deleted", disk.ErrGone)
	case v.action == drop:
		return fmt.Errorf("%w: it now carries another disk's label", disk.ErrGone)
	case v.action == relabel && !s.intact:
		_ = p.healLabel(m.Disk) // the next look tries again
	case v.action == relabel:
		_ = p.writeLabel(m.Disk) // the old label still serves
	}
	if p.options.ReadOnly || p.store.Attached(m.ID) {
		w.attach = retry{}
	} else if m.Disk.Err() == nil && (why != onTimer || w.attach.due(s.probe.FreeBytes)) {
		w.attach = retry{time.Now(), nextBackoff(w.attach.backoff), s.probe.FreeBytes}
		remark, err := p.attach(m.Disk)
		if err != nil {
			return err
		}
		p.note(m.ID, func(m *Member) { m.Reason = remark })
	}
	return m.Disk.Err()
}

func (p *Pool) healLabel(d *disk.Disk) error {
	err := p.writeLabel(d)
	if err == nil {
		d.CountChecksumErrors(1)
		p.options.Notify(report.EventHealed, d.Path(), "a damaged label was rewritten")
	}
	return err
}

// release stops using a member's disk.
func (p *Pool) release(m Member, cause error) {
	m.Disk.Fault(cause)
	p.store.Detach(m.ID)
	p.alter(m.ID, func(m *Member) { m.Errors, m.Disk, m.since = m.Counts(), nil, time.Now() })
	m.watch.seen = unreachable
	_ = m.Disk.Close() // what it had not synced is not counted on
}

func (p *Pool) lose(m Member, err error) {
	if p.closed.Load() {
		return
	}
	p.refuse(m.ID, m.Path, err)
	if !isFault(m.Path, causeOf(err)) {
		p.options.Notify(report.EventDiskMissing, m.Path, "the disk is missing: "+err.Error())
	}
	p.release(m, err)
}
