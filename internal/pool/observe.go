package pool

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// observe gathers the facts about a sighting from its probe alone. expected is the
// member whose path it is, or has no id.
func (p *Pool) observe(expected Member, s *sighting, why occasion) facts {
	f := facts{
		occasion: why, expected: p.standingOf(expected, why), leaving: expected.Role == metadata.RoleLeaving,
		content: s.content(p.volume), unwritable: s.probe.ReadOnly, intact: s.intact, current: true,
	}
	f.owner = f.expected
	if p.options.ReadOnly {
		f.access = readOnly
	} else if p.Writable() != nil {
		f.access = blocked
	}
	if f.content == unreachable {
		f.trouble = causeOf(s.err)
	}
	if f.content == formerDisk {
		f.current = p.isCurrent(s.label) && !s.disk.Outdated()
		if owner, member := p.View().Member(s.label.Disk); member && owner.ID == expected.ID {
			f.content = ownDisk
		} else if member {
			f.content, f.owner = fellowDisk, p.standingOf(owner, why)
		}
	}
	if f.content != unreachable && expected.ID != 0 {
		f.ground = groundOf(expected.MountPoint, s.probe.MountPoint)
	}
	return f
}

// content goes by the label. It takes any disk of the volume for a former one, and any
// directory with no sound label for a member's, until more is known.
func (s *sighting) content(volume disk.VolumeID) content {
	switch {
	case s.disk == nil:
		return unreachable
	case s.of(volume):
		return formerDisk
	case s.probe.Empty:
		return blank
	case errors.Is(s.err, disk.ErrBadLabel):
		return defaced
	case errors.Is(s.err, disk.ErrNoLabel):
		return stripped
	}
	return foreign
}

func groundOf(was, is string) ground {
	switch {
	case is == was:
		return sameGround
	case within(is, was):
		return newGround
	}
	return bareGround
}

func (p *Pool) standingOf(m Member, why occasion) standing {
	switch {
	case m.ID == 0 && m.copied:
		return copied
	case m.ID == 0:
		return nobody
	case m.Disk != nil:
		return inUse
	case m.Offline:
		return offline
	case m.cause == report.CauseApart:
		return apart
	case m.Faulted && m.cause != report.CauseHung:
		return faulted
	case why == onTimer && time.Now().Before(m.restUntil) && !p.isShort():
		return resting
	}
	return missing
}

// isCurrent reports whether a label says what the roster does. One from a side that has
// yielded may outrank the roster's, which the next save then outbids.
func (p *Pool) isCurrent(l disk.Label) bool {
	ours := p.label.Load()
	if l.Generation == ours.Generation && slices.Equal(l.Peers, ours.Peers) {
		return true
	}
	for old := p.outranked.Load(); l.Generation >= max(ours.Generation, old+1) && !p.outranked.CompareAndSwap(old, l.Generation); {
		old = p.outranked.Load()
	}
	return false
}

// judge decides about a directory that is not in use. The caller holds expected's watch.
func (p *Pool) judge(expected Member, s *sighting, why occasion) (facts, verdict) {
	f, w := p.observe(expected, s, why), expected.watch
	seen := f.content
	f.settled = seen == blank && w.seen == blank || seen != blank && time.Since(expected.since) >= settleTime
	if f.trouble == report.CauseGone && p.driveIsUnmounted(expected) {
		f.ground = bareGround
	}
	if seen == defaced || seen == stripped {
		// Shards are looked at once and not every second, which would keep a drive awake.
		if f.content = w.inside; why != onTimer || w.seen != seen || decide(f).action == join {
			f.content = p.lookInside(expected, s, seen)
		}
	}
	w.seen, w.inside = seen, f.content
	return f, decide(f)
}

// lookInside tells what a directory with no sound label is, by its shards.
func (p *Pool) lookInside(expected Member, s *sighting, seen content) content {
	if expected.ID != 0 && p.hooks.Recognise(s.disk, expected.ID) {
		return seen
	}
	if holdsShards(s.disk) {
		return remnant
	}
	return litter
}

func holdsShards(d *disk.Disk) bool {
	files, _ := d.List(segment.Dir) // what cannot be listed shows no shard
	return slices.ContainsFunc(files, func(f disk.Entry) bool { _, ok := segment.ParseName(f.Name); return ok })
}

// driveIsUnmounted reports whether a member lay within a drive whose mount point is bare.
func (p *Pool) driveIsUnmounted(m Member) bool {
	if m.MountPoint == "" || m.MountPoint == "/" || m.MountPoint == m.Path || disk.IsRemote(m.Path) || !within(m.Path, m.MountPoint) {
		return false
	}
	s := p.options.sight(m.MountPoint, false)
	defer s.close()
	return s.disk != nil && groundOf(m.MountPoint, s.probe.MountPoint) == bareGround
}

// whyNot puts into words why a directory is not used.
func (p *Pool) whyNot(expected Member, s *sighting, f facts) error {
	switch f.content {
	case unreachable:
		if f.ground == bareGround {
			return fmt.Errorf("no drive is mounted at %s: %w", expected.MountPoint, s.err)
		}
		return s.err
	case foreign:
		if s.err != nil {
			return fmt.Errorf("%s is a disk of another volume: %w", s.path, s.err)
		}
		return fmt.Errorf("%s is a disk of another volume (%v)", s.path, s.label.Volume)
	case remnant:
		return fmt.Errorf("%s is not empty: it has no sound label, and holds shards that are read if they are needed", s.path)
	case litter:
		return fmt.Errorf("%s is not empty, and is no disk of this volume (%w)", s.path, s.err)
	case blank:
		return p.whyNotAdopted(expected, s, f)
	case formerDisk:
		return fmt.Errorf("%s holds a disk that this volume no longer uses; its shards are read if they are needed, and `msrfs add` or `msrfs replace` takes it back", s.path)
	default:
	}
	owner, _ := p.View().Member(s.label.Disk)
	switch {
	case f.owner == inUse:
		return fmt.Errorf("%s is a copy of %s, which is in use", s.path, owner.Path)
	case f.unwritable && f.access != readOnly:
		return fmt.Errorf("%s is on a read-only filesystem", s.path)
	case f.content == fellowDisk:
		return fmt.Errorf("%s is already a disk of this volume, last seen at %s; `msrfs online` brings a disk back", s.path, owner.Path)
	}
	return fmt.Errorf("%s has this disk's shards but no sound label; they are read if they are needed, and a mount that writes labels it again", s.path)
}

func (p *Pool) whyNotAdopted(expected Member, s *sighting, f facts) error {
	const lead = "its path is an empty directory that was not adopted"
	switch {
	case f.occasion == toRestore:
		return fmt.Errorf("%s is empty; mount the drive there first, or rebuild into it with `msrfs replace`", s.path)
	case f.ground != sameGround:
		return fmt.Errorf("%s, since it is on the filesystem mounted at %s and the disk was on the one at %s", lead, s.probe.MountPoint, expected.MountPoint)
	case f.unwritable:
		return fmt.Errorf("%s is on a read-only filesystem", s.path)
	case expected.ID == 0:
		return fmt.Errorf("%s is empty", s.path)
	case f.access == readOnly:
		return errors.New("its path is an empty directory, which only a mount that writes can adopt")
	}
	if err := p.Writable(); err != nil {
		return fmt.Errorf("%s: %w", lead, err)
	}
	return errors.New("its path is an empty directory")
}
