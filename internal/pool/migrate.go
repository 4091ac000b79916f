package pool

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Migration writes each label again as it is, but with the present version. Nothing else
// changes, since the records of format 1 are valid in format 2. What matters is the order:
// an older msrfs passes over records that it doesn't know, so a disk's label must shut it
// out before the disk takes any other write. disk.Disk refuses such writes until then.
//
// Each disk migrates by itself, and no record says that the volume has. So a crash, or a
// disk that was away, leaves only labels for the next mount or return to raise. To an older
// msrfs the disks that were left behind are a side like any other, in format 1 throughout.

// Migrate raises the labels of the members that the store lists, but for those that are
// offline. With no store it raises every disk's. One that fails here stays closed to
// writes, and shows its error when it is put to use.
func (f *Found) Migrate(store *metadata.Store) error {
	if f.options.ReadOnly {
		return nil
	}
	due := slices.DeleteFunc(slices.Clone(f.sightings), func(s *sighting) bool { return !f.uses(s) || !s.disk.Outdated() || s.probe.ReadOnly })
	if store != nil {
		roster, err := rosterOf(store)
		if err != nil {
			return err
		}
		due = slices.DeleteFunc(due, func(s *sighting) bool {
			return !slices.ContainsFunc(roster.Members, func(m metadata.Member) bool { return m.ID == s.label.Disk && !m.Offline })
		})
	}
	parallel.Each(due, func(s *sighting) { _ = s.raise() })
	if raised := slices.DeleteFunc(due, func(s *sighting) bool { return s.disk.Outdated() }); len(raised) > 0 {
		f.options.Notify(report.EventMigrated, "", migrated(english.Plural(len(raised), "disk", "")))
	}
	return nil
}

// Reopen opens anew the disks that a write has faulted, so that they can still be read.
// Nobody may be using the old ones.
func (f *Found) Reopen() error {
	for _, s := range f.sightings {
		if f.uses(s) && s.disk.Err() != nil && causeOf(s.disk.Err()) != report.CauseHung {
			s.close()
			f.resight(s)
		}
	}
	return f.gather()
}

func migrated(what string) string {
	return fmt.Sprintf("migrated %s to format %d, which earlier releases of msrfs refuse", what, disk.FormatVersion)
}

// raise makes a claimed disk's label that of the present format.
func (s *sighting) raise() error {
	err := s.disk.WriteLabel(s.label)
	// Overwriting takes room where the filesystem copies on write.
	if disk.IsFull(err) && s.probe.BallastBytes > 0 && gate.DropBallast(s.disk) == nil {
		err = s.disk.WriteLabel(s.label)
	}
	if err != nil {
		return fmt.Errorf("migrating to format %d: %w", disk.FormatVersion, err)
	}
	return nil
}

// migrateLate raises the label of a claimed disk that the mount's migration missed.
func (o Options) migrateLate(s *sighting) error {
	if o.ReadOnly || !s.disk.Outdated() {
		return nil
	}
	if err := s.raise(); err != nil {
		return err
	}
	o.Notify(report.EventMigrated, s.path, migrated("the disk"))
	return nil
}
