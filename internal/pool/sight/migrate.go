package sight

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/report"
)

// Migrated is the message of the event that tells of a migration.
func Migrated(what string) string {
	return fmt.Sprintf("migrated %s to format %d, which earlier releases of msrfs refuse", what, disk.FormatVersion)
}

// Raise makes a claimed disk's label that of the present format.
func (s *Sighting) Raise() error {
	err := s.Disk.WriteLabel(s.Label)
	// Overwriting takes room where the filesystem copies on write.
	if disk.IsFull(err) && s.Probe.BallastBytes > 0 && gate.DropBallast(s.Disk) == nil {
		err = s.Disk.WriteLabel(s.Label)
	}
	if err != nil {
		return fmt.Errorf("migrating to format %d: %w", disk.FormatVersion, err)
	}
	return nil
}

// MigrateLate raises the label of a claimed disk that the mount's migration missed.
func (o Options) MigrateLate(s *Sighting) error {
	if o.ReadOnly || !s.Disk.Outdated() {
		return nil
	}
	if err := s.Raise(); err != nil {
		return err
	}
	o.Notify(report.EventMigrated, s.Path, Migrated("the disk"))
	return nil
}
