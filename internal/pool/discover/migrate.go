package discover

import (
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/sight"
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
	if f.Options.ReadOnly {
		return nil
	}
	due := slices.DeleteFunc(slices.Clone(f.Sightings), func(s *sight.Sighting) bool { return !f.Uses(s) || !s.Disk.Outdated() || s.Probe.ReadOnly })
	if store != nil {
		saved, err := roster.Read(store)
		if err != nil {
			return err
		}
		due = slices.DeleteFunc(due, func(s *sight.Sighting) bool {
			return !slices.ContainsFunc(saved.Members, func(m metadata.Member) bool { return m.ID == s.Label.Disk && !m.Offline })
		})
	}
	parallel.Each(due, func(s *sight.Sighting) { _ = s.Raise() })
	if raised := slices.DeleteFunc(due, func(s *sight.Sighting) bool { return s.Disk.Outdated() }); len(raised) > 0 {
		f.Options.Notify(report.EventMigrated, "", sight.Migrated(english.Plural(len(raised), "disk", "")))
	}
	return nil
}
