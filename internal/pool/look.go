package pool

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// settleTime is left between seeing something vanish from a disk and writing it
	// again unasked, so as not to fight an `rm -rf` that is still running.
	settleTime = 3 * time.Second
	// A path that hangs costs a thread each time it is tried.
	firstBackoff, lastBackoff = 30 * time.Second, time.Hour
)

// Glance starts a look at each disk that is not being looked at, and does not wait.
func (p *Pool) Glance() {
	for _, m := range p.View().Members {
		if m.watch.TryLock() {
			go func() {
				defer m.watch.Unlock()
				p.lookLocked(m.ID, false)
			}()
		}
	}
}

// Look looks at every disk afresh, and again at those that are absent while others
// turn up in their places.
func (p *Pool) Look() {
	members := p.View().Members
	for range members {
		before := p.View().Generation
		eachMember(members, func(m Member) { p.look(m.ID, true) })
		v := p.View()
		if members = v.Those(func(m Member) bool { return m.Disk == nil }); v.Generation == before {
			return
		}
	}
}

// Measure brings the free space of the online disks up to date.
func (p *Pool) Measure() {
	eachMember(p.View().Those(Member.Online), func(m Member) { _, _ = p.measure(m) }) // the next look acts on errors
}

func (p *Pool) measure(m Member) (disk.Probe, error) {
	at := time.Now()
	probe, err := m.Disk.Probe()
	if err == nil && probe.Same && p.labelled(m, probe) && p.hooks.Measured(m, probe) {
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

func (p *Pool) look(id disk.ID, asked bool) {
	if m, ok := p.View().Member(id); ok {
		m.watch.Lock()
		defer m.watch.Unlock()
		p.lookLocked(id, asked)
	}
}

func (p *Pool) lookLocked(id disk.ID, asked bool) {
	if p.closed.Load() {
		return
	}
	if m, ok := p.View().Member(id); ok && m.Disk != nil {
		if err := p.check(m, asked); err != nil {
			p.lose(m, err)
		}
	}
	if m, ok := p.View().Member(id); ok && m.Disk == nil && !m.Offline {
		p.seek(m, asked)
		p.outwait(id)
	}
}

// check makes sure that an online disk is still at its path, and mends its label.
func (p *Pool) check(m Member, asked bool) error {
	probe, err := p.measure(m)
	if err != nil {
		return err
	}
	label, intact, err := probe.Label()
	switch {
	case !probe.Same:
		return fmt.Errorf("%w: its path now leads to another directory", disk.ErrGone)
	case errors.Is(err, disk.ErrNoLabel):
		return fmt.Errorf("%w: its label was deleted", disk.ErrGone)
	case err != nil && !errors.Is(err, disk.ErrBadLabel):
		return err
	case err == nil && (label.Volume != p.volume || label.Disk != m.ID):
		return fmt.Errorf("%w: it now carries another disk's label", disk.ErrGone)
	case p.options.ReadOnly:
		return nil
	}
	if probe.Labels[0] != nil && probe.Labels[1] != nil {
		m.watch.labelMissing = time.Time{}
	} else if m.watch.labelMissing.IsZero() {
		m.watch.labelMissing = time.Now()
	}
	switch {
	case !intact && (asked || time.Since(m.watch.labelMissing) > settleTime):
		p.healLabel(m.Disk)
	case intact && label.Generation < p.label.Load().Generation:
		_ = p.writeLabel(m.Disk) // the old label still serves
	}
	if !p.store.Attached(m.ID) && m.Disk.Err() == nil && (asked || time.Now().After(m.watch.retryAt)) {
		m.watch.retryAt = time.Now().Add(settleTime)
		remark, err := p.attach(m.Disk)
		if err != nil {
			return err
		}
		p.note(m.ID, func(m *Member) { m.Reason = remark })
	}
	return m.Disk.Err()
}

func (p *Pool) healLabel(d *disk.Disk) {
	if p.writeLabel(d) == nil {
		d.CountChecksumErrors(1)
		p.options.Notify(report.EventHealed, d.Path(), "a damaged label was rewritten")
	}
}

// release stops using a member's disk.
func (p *Pool) release(m Member, cause error) {
	m.Disk.Fault(cause)
	p.store.Detach(m.ID)
	p.alter(m.ID, func(m *Member) { m.Errors, m.Disk, m.since = m.Counts(), nil, time.Now() })
	_ = m.Disk.Close() // what it had not synced is not counted on
}

func (p *Pool) lose(m Member, cause error) {
	if p.closed.Load() {
		return
	}
	p.refuse(m.ID, m.Path, cause)
	if isAway(m.Path, cause) {
		p.options.Notify(report.EventDiskMissing, m.Path, "the disk is missing: "+cause.Error())
	}
	p.release(m, cause)
	m.watch.retryAt = time.Time{}
	if errors.Is(cause, disk.ErrTimeout) {
		m.watch.backOff(m.Path)
	}
}

// isAway tells a disk that is out of reach, and may come back by itself, from one
// that misbehaves.
func isAway(path string, cause error) bool {
	return errors.Is(cause, disk.ErrGone) || isNotExist(cause) || errors.Is(cause, journal.ErrLost) ||
		disk.IsRemote(path) && errors.Is(cause, disk.ErrTimeout)
}

// refuse records why a disk cannot be used.
func (p *Pool) refuse(id disk.ID, path string, cause error) {
	faulted := !isAway(path, cause)
	p.note(id, func(m *Member) { m.Faulted, m.Reason = faulted, cause.Error() })
	if faulted {
		p.options.Notify(report.EventDiskFaulted, path, "the disk is faulted: "+cause.Error())
	}
	if errors.Is(cause, journal.ErrAhead) {
		p.change(func(v *View) {
			v.Halted = fmt.Errorf("%s holds newer changes than the mounted disks, so writing has stopped; unmount, and mount again with all the disks: %w", path, syscall.EIO)
		})
	}
}

func (w *watch) backOff(path string) {
	// A remote disk's opener has its own backoff, and leaves no thread behind.
	if !disk.IsRemote(path) {
		w.backoff = min(max(2*w.backoff, firstBackoff), lastBackoff)
		w.retryAt = time.Now().Add(w.backoff)
	}
}

func (p *Pool) cannotOpen(m Member, cause error) {
	if errors.Is(cause, disk.ErrTimeout) {
		m.watch.backOff(m.Path)
	}
	if gone := errors.Is(cause, disk.ErrGone); gone || !m.Faulted {
		p.explain(m, cause.Error())
	}
}

// explain says why a member is missing. Whatever was faulted is no longer there.
func (p *Pool) explain(m Member, reason string) {
	if m.Reason != reason || m.Faulted {
		p.note(m.ID, func(m *Member) { m.Reason, m.Faulted = reason, false })
	}
}

// outwait acts on a disk that has been absent past the grace period: a spare takes
// over, or else its shards may be rebuilt in the free space of the others.
func (p *Pool) outwait(id disk.ID) {
	m, ok := p.View().Member(id)
	if !ok || m.Disk != nil || time.Since(m.since) < p.options.SpareAfter || p.Writable() != nil {
		return
	}
	if !m.Overdue {
		p.alter(id, func(m *Member) { m.Overdue = m.Disk == nil })
	}
	if m.Role != metadata.RoleActive {
		return
	}
	p.roster.Lock()
	defer p.roster.Unlock()
	var largest Member
	for _, spare := range p.View().Those(func(m Member) bool { return m.Online() && m.Role == metadata.RoleSpare }) {
		if largest.ID == 0 || spare.Probe.FreeBytes > largest.Probe.FreeBytes {
			largest = spare
		}
	}
	if m, _ = p.View().Member(id); largest.ID != 0 && m.Disk == nil && m.Role == metadata.RoleActive && !p.closed.Load() {
		p.options.Notify(report.EventDiskAdded, largest.Path, "the spare takes over from "+m.Path)
		_ = p.succeed(m, largest.ID) // the next Save tries again
	}
}
