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

// seek looks at the path of an absent member or a bystander, whose watch is held.
func (p *Pool) seek(m Member, why occasion) {
	v := p.View()
	if m.Unsought || v.occupied(m.Path) || v.Superseded(m) || m.hang.bars(m.Path) {
		return
	}
	if err := disk.LateFailure(m.hang.err); err != nil && m.ID != 0 && m.cause == report.CauseHung {
		p.refuse(m.ID, m.Path, err)
		m, _ = p.View().Member(m.ID)
	}
	s := p.options.sight(m.Path, false)
	defer s.close()
	_ = p.act(m, s, why) // the member keeps the reason
}

// act decides about a directory that is not in use, and carries the verdict out. It
// returns why the directory is still not in use.
func (p *Pool) act(m Member, s *sighting, why occasion) error {
	f, v := p.judge(m, s, why)
	var err error
	switch v.action {
	case postpone:
		return nil
	case join:
		if f.content == defaced || f.content == stripped {
			s.label.Disk = m.ID
		}
		if err = p.readmit(s, why, f.content != fellowDisk); f.content == fellowDisk {
			p.explain(m, report.CauseStranger, errors.Join(errors.New("another disk of this volume is at its path"), err))
		}
	case enlist:
		err = p.adopt(m, s, f.content)
	default:
		err = p.whyNot(m, s, f)
		p.leaveOut(m, s, f, v.cause, err)
	}
	// A disk that has just refused a write may still be read.
	if v.action == read || v.action != leave && err != nil && f.content != blank && causeOf(err) != report.CauseHung {
		p.lend(s.path, s.label.Disk, m.Offline)
	} else {
		p.recall(s.path)
	}
	return err
}

func (p *Pool) leaveOut(m Member, s *sighting, f facts, cause report.Cause, err error) {
	switch {
	case m.ID == 0:
		p.noteBystander(m, s, f, cause, err)
	case m.Offline:
	case cause == report.CauseReadOnly:
		p.refuse(m.ID, m.Path, fmt.Errorf("%s: %w", m.Path, syscall.EROFS))
	case cause != "":
		p.explain(m, cause, err)
	}
}

// readmit takes back the member that a sighting's label names. watched means that the
// caller holds that member's watch, which keeps commands off it. Such a return does not
// need the roster lock, whose holder may be in a commit that is waiting for this disk.
func (p *Pool) readmit(s *sighting, why occasion, watched bool) error {
	if !watched {
		p.roster.Lock()
		defer p.roster.Unlock()
	}
	p.stopping.RLock()
	defer p.stopping.RUnlock()
	m, ok := p.View().Member(s.label.Disk)
	if ok {
		m.watch.joining.Lock()
		defer m.watch.joining.Unlock()
		m, ok = p.View().Member(m.ID)
	}
	switch {
	case p.closed.Load():
		return errClosed
	case !ok || m.Disk != nil || m.Offline && why != toRestore:
		return fmt.Errorf("the disk at %s changed its state meanwhile; try again", s.path)
	}
	mounting := s.claimed
	if err := p.options.claim(s, m.ID); err != nil {
		p.explain(m, causeOf(err), err)
		return err
	}
	// The journal takes the disks in turn. A first write, which a mount makes to all of them
	// at once, has those that hang share one deadline.
	if mounting && !p.options.ReadOnly {
		_ = s.disk.Mkdir(journal.Dir) // attaching meets the same error
	}
	if err := p.join(s); err != nil {
		return err
	}
	if !mounting {
		p.options.Notify(report.EventDiskOnline, s.path, "the disk is back")
	}
	p.change(func(v *View) { v.makeWay(m, s.path) })
	return nil
}

// join puts a claimed disk to use as the member that its label names.
func (p *Pool) join(s *sighting) error {
	id := s.disk.ID()
	remark, err := "", p.options.migrateLate(s)
	// A label that cannot be read may be of format 1, so it too is written first.
	if err == nil && !s.labelled() && !p.options.ReadOnly {
		err = p.healLabel(s.disk)
	}
	if err == nil {
		remark, err = p.attach(s.disk)
	}
	if err == nil && s.labelled() && !s.intact && !p.options.ReadOnly {
		_ = p.healLabel(s.disk) // the other copy still serves
	}
	if err != nil {
		p.note(id, func(m *Member) { m.Path, m.Unsought = s.path, false })
		p.refuse(id, s.path, err)
		return err
	}
	d := s.take()
	p.extend(d)
	p.alter(id, func(m *Member) {
		m.Disk, m.Path, m.MountPoint, m.Probe, m.probedAt = d, s.path, s.probe.MountPoint, s.probe, s.at
		m.Unsought, m.Offline, m.Faulted, m.Overdue, m.Reason, m.since = false, false, false, false, remark, time.Time{}
		m.cause, m.hang = "", hang{}
	})
	return nil
}

// makeWay rearranges the absent members for one that has come back at a path. was is
// that member before it did.
func (v *View) makeWay(was Member, path string) {
	heir, replaced := v.Heir(was)
	// Drives can come back in another order. One whose path is taken is sought at the
	// path that this one has left.
	for i := range v.Members {
		if m := &v.Members[i]; m.Path == path && m.Disk == nil && m.Role != metadata.RoleLeaving && was.Path != path && !was.Unsought {
			m.Path, m.MountPoint = was.Path, was.MountPoint
			v.Generation++
		}
	}
	if i := v.index(was.ID); i >= 0 && replaced && heir.Disk == nil && heir.Path == path {
		// The old disk was put back in place of its replacement.
		back, gone := &v.Members[i], &v.Members[v.index(heir.ID)]
		back.Role, back.Successor, gone.Role, gone.Successor = gone.Role, 0, metadata.RoleLeaving, back.ID
		v.Generation++
	}
}

// adopt makes the directory at a lost disk's path its successor, unasked.
func (p *Pool) adopt(m Member, s *sighting, found content) error {
	p.roster.Lock()
	defer p.roster.Unlock()
	if now, _ := p.View().Member(m.ID); now.Disk != nil || now.Role != m.Role {
		return nil
	}
	err := p.enlistFor(m, s)
	switch cause := causeOf(err); {
	case err == nil:
	case cause == report.CauseApart:
		p.refuse(m.ID, m.Path, err)
	case found == formerDisk:
		p.explain(m, report.CauseFormer, fmt.Errorf("its path holds a former disk that could not be taken back: %w", err))
		p.note(m.ID, func(m *Member) { m.strike(time.Now()) })
	default:
		if cause != report.CauseDenied && cause != report.CauseFull && cause != report.CauseHung {
			cause = report.CauseEmptied
		}
		p.explain(m, cause, fmt.Errorf("its path is an empty directory that could not be adopted: %w", err))
	}
	return err
}
