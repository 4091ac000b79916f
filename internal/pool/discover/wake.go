package discover

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Reopen opens anew the disks that a write has faulted, so that they can still be read.
// Nobody may be using the old ones.
func (f *Found) Reopen() error {
	for _, s := range f.Sightings {
		if f.Uses(s) && s.Disk.Err() != nil && sight.CauseOf(s.Disk.Err()) != report.CauseHung {
			s.Close()
			f.resight(s)
		}
	}
	return f.gather()
}

// Wake is Await for a mount that has yet to choose a history. store is what the found
// disks gave, or nil if that failed. Wake reports whether they were too few, and another
// has answered since.
func (f *Found) Wake(store *metadata.Store) (woke bool, err error) {
	if store != nil {
		saved, err := roster.Read(store)
		answering := slices.DeleteFunc(f.Disks(), func(d *disk.Disk) bool {
			return d.Err() != nil || !slices.ContainsFunc(saved.Members, func(m metadata.Member) bool { return m.ID == d.ID() && m.Role != metadata.RoleSpare })
		})
		if err != nil || len(answering) >= saved.Code.K {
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
	for _, s := range f.Sightings {
		if s.Disk != nil && sight.CauseOf(s.Disk.Err()) == report.CauseHung {
			s.Lose(s.Disk.Err())
		}
	}
	for slices.ContainsFunc(f.Sightings, (*sight.Sighting).Hung) && time.Since(f.started) < f.Options.Patience {
		time.Sleep(members.WakePoll)
		free := slices.DeleteFunc(slices.Clone(f.Sightings), func(s *sight.Sighting) bool { return !s.Hung() || disk.StillHangs(s.Err) })
		parallel.Each(free, f.resight)
		if slices.ContainsFunc(free, func(s *sight.Sighting) bool { return !s.Hung() }) {
			return true
		}
	}
	return false
}

// resight looks again at a path that has no disk open.
func (f *Found) resight(s *sight.Sighting) {
	named := s.Named
	*s = *f.Options.Sight(s.Path, false)
	s.Named = named
}
