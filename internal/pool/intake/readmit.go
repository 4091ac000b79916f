package intake

import (
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// Readmit takes back the member that a sighting's label names. watched means that the
// caller holds that member's watch, which keeps commands off it. Such a return does not
// need the roster lock, whose holder may be in a commit that is waiting for this disk.
func (in *Intake) Readmit(s *sight.Sighting, why rules.Occasion, watched bool) error {
	if !watched {
		in.roster.Lock()
		defer in.roster.Unlock()
	}
	in.stopping.RLock()
	defer in.stopping.RUnlock()
	m, ok := in.table.View().Member(s.Label.Disk)
	if ok {
		m.Watch.Joining.Lock()
		defer m.Watch.Joining.Unlock()
		m, ok = in.table.View().Member(m.ID)
	}
	switch {
	case in.table.Stopped():
		return members.ErrClosed
	case !ok || m.Disk != nil || m.Offline && why != rules.ToRestore:
		return fmt.Errorf("the disk at %s changed its state meanwhile; try again", s.Path)
	}
	mounting := s.Claimed
	if err := in.options.Claim(s, m.ID); err != nil {
		in.table.Explain(m, sight.CauseOf(err), err)
		return err
	}
	// The journal takes the disks in turn. A first write, which a mount makes to all of them
	// at once, has those that hang share one deadline.
	if mounting && !in.options.ReadOnly {
		_ = s.Disk.Mkdir(journal.Dir) // attaching meets the same error
	}
	if err := in.join(s); err != nil {
		return err
	}
	if !mounting {
		in.options.Notify(report.EventDiskOnline, s.Path, "the disk is back")
	}
	in.table.Change(func(v *members.View) { v.MakeWay(m, s.Path) })
	return nil
}

// join puts a claimed disk to use as the member that its label names.
func (in *Intake) join(s *sight.Sighting) error {
	id := s.Disk.ID()
	remark, err := "", in.options.MigrateLate(s)
	// A label that cannot be read may be of format 1, so it too is written first.
	if err == nil && !s.Labelled() && !in.options.ReadOnly {
		err = in.roster.HealLabel(s.Disk)
	}
	if err == nil {
		remark, err = in.Attach(s.Disk)
	}
	if err == nil && s.Labelled() && !s.Intact && !in.options.ReadOnly {
		_ = in.roster.HealLabel(s.Disk) // the other copy still serves
	}
	if err != nil {
		in.table.Note(id, func(m *members.Member) { m.Path, m.Unsought = s.Path, false })
		in.table.Refuse(id, s.Path, err)
		return err
	}
	d := s.Take()
	in.extend(d)
	in.table.Alter(id, func(m *members.Member) {
		m.Disk, m.Path, m.MountPoint, m.Probe, m.ProbedAt = d, s.Path, s.Probe.MountPoint, s.Probe, s.At
		m.Unsought, m.Offline, m.Faulted, m.Overdue, m.Reason, m.Since = false, false, false, false, remark, time.Time{}
		m.LastCause, m.Hang = "", members.Hang{}
	})
	return nil
}
