package pool

import (
	"path"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
)

// Start puts the found disks to use, and looks once for the others.
func (p *Pool) Start(found *Found, hooks Hooks) error {
	p.hooks = hooks
	present := p.place(found)
	parallel.Each(present, func(s *sighting) {
		m, _ := p.View().Member(s.label.Disk)
		_ = p.act(m, s, onRequest) // the member keeps the reason
	})
	found.Close()
	// A disk that takes no writes may have the only copy of the journal's end. Those
	// that failed to catch up without it get their second look while it is at hand.
	unwritable := slices.DeleteFunc(p.Fallbacks(), func(d *disk.Disk) bool {
		m, _ := p.View().Member(d.ID())
		return m.cause != report.CauseFailed && m.cause != report.CauseReadOnly && m.cause != report.CauseDenied && m.cause != report.CauseFull
	})
	parallel.Each(unwritable, p.store.Consult)
	parallel.Each(p.View().Those(func(m Member) bool {
		return m.Disk == nil && !slices.ContainsFunc(unwritable, func(d *disk.Disk) bool { return d.ID() == m.ID })
	}), p.look)
	for _, d := range unwritable {
		if p.Disk(d.ID()) == nil {
			p.store.Detach(d.ID())
		}
	}
	p.Measure() // attaching may have set space aside for the journal
	parallel.Each(p.View().bystanders, p.look)
	p.Await(func() bool { v := p.View(); return v.Count(Member.Holds) >= v.Code.K })
	v := p.View()
	for _, m := range v.Those(func(m Member) bool { return m.Disk == nil && !m.Offline && !m.Faulted && !v.Superseded(m) }) {
		p.options.Notify(report.EventDiskMissing, m.Path, "the disk is missing: "+m.Reason)
	}
	return nil
}

// place settles at which path each member is or will be looked for, and makes bystanders
// of the other named paths. It returns the sightings of members.
func (p *Pool) place(found *Found) (present []*sighting) {
	moveTo := func(m Member, path string) { p.note(m.ID, func(m *Member) { m.Path, m.Unsought = path, false }) }
	v := p.View()
	absent := slices.Clone(v.Members)
	var others []*sighting
	for _, s := range found.sightings {
		if m, member := v.Member(s.label.Disk); member && found.uses(s) {
			moveTo(m, s.path)
			present, absent = append(present, s), slices.DeleteFunc(absent, func(o Member) bool { return o.ID == m.ID })
		} else {
			others = append(others, s)
		}
	}
	if !found.home {
		for _, m := range absent {
			p.note(m.ID, func(m *Member) {
				m.Unsought, m.Reason = true, "the other disks have moved, and this one was not named with them"
			})
		}
	}
	absent = slices.DeleteFunc(absent, v.Superseded)
	// A named path with no member's disk stands for the member that was there. In a
	// volume that has moved, that is the one whose path ends the same way.
	for _, s := range others {
		i := slices.IndexFunc(absent, func(m Member) bool { return m.Path == s.path })
		if i < 0 && !found.home && !s.labelled() {
			i = slices.IndexFunc(absent, func(m Member) bool { return path.Base(m.Path) == path.Base(s.path) })
		}
		var site Member
		switch {
		case i >= 0:
			site = absent[i]
			moveTo(site, s.path)
			absent = slices.Delete(absent, i, i+1)
		case s.named || found.uses(s):
			site = p.standBy(s.path)
		default:
			continue
		}
		p.noteSite(site, func(m *Member) {
			if m.copied = s.copy; s.hung() {
				m.setCause(report.CauseHung, s.err)
			}
		})
	}
	return present
}
