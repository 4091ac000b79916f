package judge

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// Vet refuses a directory that cannot become a new member.
func (j *Judge) Vet(s *sight.Sighting) error {
	none := members.Member{Watch: &members.Watch{}}
	switch f, v := j.Decide(none, s, rules.ToEnlist); {
	case v.Action == rules.Enlist:
		return nil
	case v.Cause == report.CauseGone:
		return fmt.Errorf("%s; make the directory, or mount the drive, first", s.Describe())
	case f.Content == rules.Unreachable:
		return errors.New(s.Describe())
	case f.Unwritable:
		return fmt.Errorf("%s is on a read-only filesystem; mount it for writing, or use another directory", s.Path)
	case f.Content == rules.FellowDisk:
		return j.WhyNot(none, s, f)
	default:
		return fmt.Errorf("%w; use an empty directory", j.WhyNot(none, s, f))
	}
}

// WhyNot puts into words why a directory is not used.
func (j *Judge) WhyNot(expected members.Member, s *sight.Sighting, f rules.Facts) error {
	switch f.Content {
	case rules.Unreachable:
		if f.Ground == rules.BareGround {
			return fmt.Errorf("no drive is mounted at %s: %w", expected.MountPoint, s.Err)
		}
		return s.Err
	case rules.Foreign:
		if s.Err != nil {
			return fmt.Errorf("%s is a disk of another volume: %w", s.Path, s.Err)
		}
		return fmt.Errorf("%s is a disk of another volume (%v)", s.Path, s.Label.Volume)
	case rules.Remnant:
		return fmt.Errorf("%s is not empty: it has no sound label, and holds shards that are read if they are needed", s.Path)
	case rules.Litter:
		return fmt.Errorf("%s is no disk of this volume (%w), and %s", s.Path, s.Err, s.Probe.NotEmpty())
	case rules.Blank:
		return j.whyNotAdopted(expected, s, f)
	case rules.FormerDisk:
		return fmt.Errorf("%s holds a disk that this volume no longer uses; its shards are read if they are needed, and `msrfs add` or `msrfs replace` takes it back", s.Path)
	default:
	}
	owner, _ := j.table.View().Member(s.Label.Disk)
	switch {
	case f.Owner == rules.InUse:
		return fmt.Errorf("%s is a copy of %s, which is in use", s.Path, owner.Path)
	case f.Unwritable && f.Access != rules.ReadOnly:
		return fmt.Errorf("%s is on a read-only filesystem", s.Path)
	case f.Content == rules.FellowDisk:
		return fmt.Errorf("%s is already a disk of this volume, last seen at %s; `msrfs online` brings a disk back", s.Path, owner.Path)
	}
	return fmt.Errorf("%s has this disk's shards but no sound label; they are read if they are needed, and a mount that writes labels it again", s.Path)
}

func (j *Judge) whyNotAdopted(expected members.Member, s *sight.Sighting, f rules.Facts) error {
	const lead = "its path is an empty directory that was not adopted"
	switch {
	case f.Occasion == rules.ToRestore:
		return fmt.Errorf("%s is empty; mount the drive there first, or rebuild into it with `msrfs replace`", s.Path)
	case f.Ground != rules.SameGround:
		return fmt.Errorf("%s, since it is on the filesystem mounted at %s and the disk was on the one at %s", lead, s.Probe.MountPoint, expected.MountPoint)
	case f.Unwritable:
		return fmt.Errorf("%s is on a read-only filesystem", s.Path)
	case expected.ID == 0:
		return fmt.Errorf("%s is empty", s.Path)
	case f.Access == rules.ReadOnly:
		return errors.New("its path is an empty directory, which only a mount that writes can adopt")
	}
	if err := j.table.Writable(); err != nil {
		return fmt.Errorf("%s: %w", lead, err)
	}
	return errors.New("its path is an empty directory")
}
