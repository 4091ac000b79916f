package watch

import (
	"path"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// Start puts the found disks to use, and looks once for the others.
func (w *Watcher) Start(found *discover.Found) {
	present := w.place(found)
	parallel.Each(present, func(s *sight.Sighting) {
		m, _ := w.Table.View().Member(s.Label.Disk)
		_ = w.Seeker.Act(m, s, rules.OnRequest) // the member keeps the reason
	})
	found.Close()
	// A disk that takes no writes may have the only copy of the journal's end. Those
	// that failed to catch up without it get their second look while it is at hand.
	unwritable := slices.DeleteFunc(w.Lender.Fallbacks(), func(d *disk.Disk) bool {
		m, _ := w.Table.View().Member(d.ID())
		return m.LastCause != report.CauseFailed && m.LastCause != report.CauseReadOnly && m.LastCause != report.CauseDenied && m.LastCause != report.CauseFull
	})
	parallel.Each(unwritable, (*engine.Store)(w.Store).Consult)
	parallel.Each(w.Table.View().Those(func(m members.Member) bool {
		return m.Disk == nil && !slices.ContainsFunc(unwritable, func(d *disk.Disk) bool { return d.ID() == m.ID })
	}), w.lookAt)
	for _, d := range unwritable {
		if w.Table.Disk(d.ID()) == nil {
			w.Store.Detach(d.ID())
		}
	}
	w.Measure() // attaching may have set space aside for the journal
	parallel.Each(w.Table.View().Bystanders, w.lookAt)
	w.Await(func() bool { v := w.Table.View(); return v.Count(members.Member.InService) >= v.Code.K })
	v := w.Table.View()
	for _, m := range v.Those(func(m members.Member) bool { return m.Disk == nil && !m.Offline && !m.Faulted && !v.Superseded(m) }) {
		w.Options.Notify(report.EventDiskMissing, m.Path, "the disk is missing: "+m.Reason)
	}
}

// place decides at which path each member is or will be looked for, and makes bystanders
// of the other named paths. It returns the sightings of members.
func (w *Watcher) place(found *discover.Found) (present []*sight.Sighting) {
	moveTo := func(m members.Member, path string) {
		w.Table.Note(m.ID, func(m *members.Member) { m.Path, m.Unsought = path, false })
	}
	v := w.Table.View()
	absent := slices.Clone(v.Members)
	var others []*sight.Sighting
	for _, s := range found.Sightings {
		if m, member := v.Member(s.Label.Disk); member && found.Uses(s) {
			moveTo(m, s.Path)
			present, absent = append(present, s), slices.DeleteFunc(absent, func(o members.Member) bool { return o.ID == m.ID })
		} else {
			others = append(others, s)
		}
	}
	if !found.Home {
		for _, m := range absent {
			w.Table.Note(m.ID, func(m *members.Member) {
				m.Unsought, m.Reason = true, "the other disks have moved, and this one was not named with them"
			})
		}
	}
	absent = slices.DeleteFunc(absent, v.Superseded)
	// A named path with no member's disk stands for the member that was there. In a
	// volume that has moved, that is the one whose path ends the same way.
	for _, s := range others {
		i := slices.IndexFunc(absent, func(m members.Member) bool { return m.Path == s.Path })
		if i < 0 && !found.Home && !s.Labelled() {
			i = slices.IndexFunc(absent, func(m members.Member) bool { return path.Base(m.Path) == path.Base(s.Path) })
		}
		var site members.Member
		switch {
		case i >= 0:
			site = absent[i]
			moveTo(site, s.Path)
			absent = slices.Delete(absent, i, i+1)
		case s.Named || found.Uses(s):
			site = w.Table.StandBy(s.Path)
		default:
			continue
		}
		w.Table.NoteSite(site, func(m *members.Member) { m.Copied = s.Copy })
		if s.Hung() {
			w.Table.NoteSite(site, members.Because(s.Path, report.CauseHung, s.Err))
		}
	}
	return present
}
