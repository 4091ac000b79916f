// Package judge gathers the facts about a directory that the rules decide on, and puts a
// refusal into words. It changes no disk.
package judge

import (
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Judge weighs directories for one volume.
type Judge struct {
	// Recognise reports whether a directory with no sound label holds a member's shards.
	// It is set before the first look.
	Recognise func(d *disk.Disk, id disk.ID) bool
	// Awaiting counts those who wait for a disk to wake.
	Awaiting atomic.Int32

	table   *members.Table
	roster  *roster.Roster
	volume  disk.VolumeID
	options sight.Options
}

// New returns the Judge of a volume.
func New(table *members.Table, roster *roster.Roster, volume disk.VolumeID, options sight.Options) *Judge {
	return &Judge{table: table, roster: roster, volume: volume, options: options}
}

// Observe gathers the facts about a sighting from its probe alone. expected is the
// member whose path it is, or has no id.
func (j *Judge) Observe(expected members.Member, s *sight.Sighting, why rules.Occasion) rules.Facts {
	f := rules.Facts{
		Occasion: why, Expected: j.standingOf(expected, why), Leaving: expected.Role == metadata.RoleLeaving,
		Content: s.Content(j.volume), Unwritable: s.Probe.ReadOnly, Intact: s.Intact, Current: true,
	}
	f.Owner = f.Expected
	if j.options.ReadOnly {
		f.Access = rules.ReadOnly
	} else if j.table.Writable() != nil {
		f.Access = rules.Blocked
	}
	if f.Content == rules.Unreachable {
		f.Trouble = sight.CauseOf(s.Err)
	}
	if f.Content == rules.FormerDisk {
		j.roster.Learn(s.Label)
		f.Current = j.roster.IsCurrent(s.Label) && !s.Disk.Outdated()
		if owner, member := j.table.View().Member(s.Label.Disk); member && owner.ID == expected.ID {
			f.Content = rules.OwnDisk
		} else if member {
			f.Content, f.Owner = rules.FellowDisk, j.standingOf(owner, why)
		}
	}
	if f.Content != rules.Unreachable && expected.ID != 0 {
		f.Ground = rules.GroundOf(expected.MountPoint, s.Probe.MountPoint)
	}
	return f
}

func (j *Judge) standingOf(m members.Member, why rules.Occasion) rules.Standing {
	switch {
	case m.ID == 0 && m.Copied:
		return rules.Copied
	case m.ID == 0:
		return rules.Nobody
	case m.Disk != nil:
		return rules.InUse
	case m.Offline:
		return rules.Offline
	case m.LastCause == report.CauseApart:
		return rules.Apart
	case m.Faulted && m.LastCause != report.CauseHung:
		return rules.Faulted
	case why == rules.OnTimer && time.Now().Before(m.RestUntil) && !j.isShort():
		return rules.Resting
	}
	return rules.Missing
}

// Decide decides about a directory that is not in use. The caller holds expected's watch.
func (j *Judge) Decide(expected members.Member, s *sight.Sighting, why rules.Occasion) (rules.Facts, rules.Verdict) {
	f, w := j.Observe(expected, s, why), expected.Watch
	seen := f.Content
	f.Lasting = seen == rules.Blank && w.Seen == rules.Blank || seen != rules.Blank && time.Since(expected.Since) >= members.RemovalTime
	if f.Trouble == report.CauseGone && j.driveIsUnmounted(expected) {
		f.Ground = rules.BareGround
	}
	if seen == rules.Defaced || seen == rules.Stripped {
		// Shards are looked at once and not every second, which would keep a drive awake.
		if f.Content = w.Inside; why != rules.OnTimer || w.Seen != seen || rules.Decide(f).Action == rules.Join {
			f.Content = j.lookInside(expected, s, seen)
		}
	}
	w.Seen, w.Inside = seen, f.Content
	return f, rules.Decide(f)
}

// lookInside tells what a directory with no sound label is, by its shards.
func (j *Judge) lookInside(expected members.Member, s *sight.Sighting, seen rules.Content) rules.Content {
	if expected.ID != 0 && j.Recognise(s.Disk, expected.ID) {
		return seen
	}
	if sight.HasShards(s.Disk) {
		return rules.Remnant
	}
	return rules.Litter
}

// driveIsUnmounted reports whether a member lay within a drive whose mount point is bare.
func (j *Judge) driveIsUnmounted(m members.Member) bool {
	if m.MountPoint == "" || m.MountPoint == "/" || m.MountPoint == m.Path || disk.IsRemote(m.Path) || !diskpath.Within(m.Path, m.MountPoint) {
		return false
	}
	s := j.options.Sight(m.MountPoint, false)
	defer s.Close()
	return s.Disk != nil && rules.GroundOf(m.MountPoint, s.Probe.MountPoint) == rules.BareGround
}

// isShort reports whether someone is kept waiting or refused for want of disks.
func (j *Judge) isShort() bool {
	v := j.table.View()
	return j.Awaiting.Load() > 0 || v.Count(members.Member.InService) < v.Code.K
}
