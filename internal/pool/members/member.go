package members

import (
	"cmp"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Member is one disk of the volume, and what has been seen of it.
type Member struct {
	// Errors in the record leaves out those of the present Disk.
	metadata.Member
	// Disk is nil while the disk is absent.
	Disk  *disk.Disk
	Probe disk.Probe
	// Faulted keeps the disk out until the user lets it back in or, if it hung, it answers.
	Faulted bool
	Reason  string
	// Overdue means that the disk has been absent past the grace period.
	Overdue bool
	// Recorded and pastIO leave out what the present Disk has to add.
	Recorded Dossier
	pastIO   report.IO

	// The rest is for the packages of the pool. LastCause is what Cause last had to say.
	LastCause report.Cause
	Hang      Hang
	Flapping
	// Copied marks a bystander that must not be taken for a member unasked.
	Copied   bool
	Since    time.Time
	ProbedAt time.Time
	Watch    *Watch
}

// Online reports whether the disk can be used now.
func (m Member) Online() bool { return m.Disk != nil && m.Disk.Err() == nil }

// TakesShards reports whether new shards may go to the disk now.
func (m Member) TakesShards() bool { return m.Online() && m.Role == metadata.RoleActive }

// InService reports whether the disk is online and is more than a spare.
func (m Member) InService() bool { return m.Online() && m.Role != metadata.RoleSpare }

// Counts returns all the errors that the disk has had.
func (m Member) Counts() disk.Counts {
	c := m.Errors
	if m.Disk != nil {
		now := m.Disk.Errors()
		c = disk.Counts{Read: c.Read + now.Read, Write: c.Write + now.Write, Checksum: c.Checksum + now.Checksum}
	}
	return c
}

// Newcomer describes a directory as the member that it would be. A guard round no
// backend stands for a disk that may not exist yet.
func Newcomer(s *sight.Sighting) Member {
	return Member{Member: metadata.Member{Path: s.Path, MountPoint: s.Probe.MountPoint}, Probe: s.Probe, Disk: disk.Guard(nil, s.Path, 0)}
}

// IsFault tells a disk that misbehaved in use from one that is out of reach or of room.
// A remote disk that stalls has most likely lost its link.
func IsFault(path string, cause report.Cause) bool {
	return cause == report.CauseFailed || cause == report.CauseReadOnly || cause == report.CauseApart ||
		cause == report.CauseHung && !disk.IsRemote(path)
}

// Cause says why the disk is not online, even before the next look has seen it go.
func (m Member) Cause() report.Cause {
	switch {
	case m.Online():
		return ""
	case m.Offline:
		return report.CauseReleased
	case m.Disk != nil:
		return sight.CauseOf(m.Disk.Err())
	case m.Unsought:
		return report.CauseUnnamed
	}
	return cmp.Or(m.LastCause, report.CauseGone)
}

// Absence is Cause in words, and whether the disk shows as faulted.
func (m Member) Absence() (faulted bool, reason string) {
	if m.Disk != nil && m.Disk.Err() != nil {
		return IsFault(m.Path, sight.CauseOf(m.Disk.Err())), m.Disk.Err().Error()
	}
	return m.Faulted, m.Reason
}
