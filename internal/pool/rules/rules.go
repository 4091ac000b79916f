// Package rules alone answers what state a directory is in and what is done about it.
// The mount, the timer and every command gather facts, call Decide, and carry out its
// verdict. Nothing here does I/O or reads a clock, so the tests try every input.
package rules

import (
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/report"
)

// Occasion is why a directory is being looked at.
type Occasion int

const (
	// OnTimer is the look that every path gets once a second.
	OnTimer Occasion = iota
	// OnRequest is a mount or a wait: someone has asked for a fresh look at everything.
	OnRequest
	// ToRestore is a person's word that this disk is to be used again.
	ToRestore
	// ToEnlist is a person's word that this directory is to become a disk.
	ToEnlist
)

// Content is what stands at a path.
type Content int

const (
	// Unreachable could not be opened or probed, and Facts.Trouble says why.
	Unreachable Content = iota
	// Blank is an empty directory.
	Blank
	// OwnDisk has the label of the member that is expected there.
	OwnDisk
	// FellowDisk has the label of another member.
	FellowDisk
	// FormerDisk has the volume's label, and is no member.
	FormerDisk
	// Defaced has the expected member's shards, and no copy of its label is sound.
	Defaced
	// Stripped has the expected member's shards, and no label.
	Stripped
	// Remnant has shards of no known disk, and no sound label.
	Remnant
	// Foreign has the label of another volume, or of an unknown format.
	Foreign
	// Litter is any other directory.
	Litter
)

// Standing is where a member was before the look.
type Standing int

const (
	// Nobody stands in for the member at a path that has none.
	Nobody Standing = iota
	// Copied is Nobody, at a path that has held a copy of a disk in use.
	Copied
	InUse
	Missing
	// Resting has dropped out too often, and must wait before it comes back unasked.
	Resting
	// Faulted stays out until a person lets it in, or it is seen to have been taken away.
	Faulted
	// Apart is faulted for a history that the mounted disks lack.
	Apart
	Offline
)

// Ground compares the filesystem at a path with the one that the member was on.
type Ground int

const (
	SameGround Ground = iota
	// BareGround is what is left when the member's drive is unmounted.
	BareGround
	// NewGround is a filesystem that has been mounted within the member's.
	NewGround
)

// Access is what the pool may write.
type Access int

const (
	ReadWrite Access = iota
	// Blocked may catch members up, but cannot record a change of the roster.
	Blocked
	ReadOnly
)

// Facts is all that a decision rests on.
type Facts struct {
	Occasion Occasion
	Access   Access
	// Expected is the member whose path this is, and Owner the one whose disk is there.
	// With Expected InUse, the directory was probed through its open disk.
	Expected, Owner Standing
	Leaving         bool

	Content Content
	Trouble report.Cause
	Ground  Ground
	// Unwritable means that the filesystem is mounted read-only.
	Unwritable bool
	// Intact means that both copies of the label are sound, and Current that they say
	// what the roster does.
	Intact, Current bool
	// Lasting means that what is lacking has been so for longer than an `rm -rf` that
	// is still running would leave it.
	Lasting bool
}

// Action is what is done with a directory.
type Action int

const (
	// Leave neither writes to the directory nor reads its shards.
	Leave Action = iota
	// Postpone changes nothing, not even what is known, until the next look.
	Postpone
	// Read offers the directory as a fallback, and writes nothing to it.
	Read
	// Keep goes on using a disk, and Relabel also writes its label anew.
	Keep
	Relabel
	// Drop stops using a disk.
	Drop
	// Join puts a member's disk to use again.
	Join
	// Enlist makes the directory a new member, in place of the expected one if any.
	Enlist
)

// Verdict is what is done. Cause is why the directory is not used, and is empty if it
// is, or if the member's cause stands.
type Verdict struct {
	Action Action
	Cause  report.Cause
}

// Decide is the one way from what was seen to what is done.
func Decide(f Facts) Verdict {
	if f.Expected == InUse {
		return decideInUse(f)
	}
	switch f.Content {
	case OwnDisk, FellowDisk, Defaced, Stripped:
		return decideMember(f)
	case Blank, FormerDisk:
		return decideNewcomer(f)
	case Foreign:
		return Verdict{Leave, report.CauseStranger}
	case Unreachable:
		if f.Trouble == report.CauseGone && f.Ground == BareGround {
			return Verdict{Leave, report.CauseBareMountPoint}
		}
		if f.Trouble == report.CauseGone {
			return Verdict{Leave, report.CauseGone}
		}
		return Verdict{Leave, f.unlessFaulted(f.Trouble)}
	case Remnant:
		return Verdict{Read, f.unlessFaulted(report.CauseStranger)}
	default:
		return Verdict{Leave, f.unlessFaulted(report.CauseStranger)}
	}
}

// unlessFaulted keeps a fault on record while the directory may be the same failing disk.
func (f Facts) unlessFaulted(cause report.Cause) report.Cause {
	if f.Expected == Faulted || f.Expected == Apart {
		return ""
	}
	return cause
}

func decideInUse(f Facts) Verdict {
	switch {
	case f.Content == Unreachable:
		return Verdict{Drop, f.Trouble}
	case f.Content != OwnDisk && f.Content != Defaced:
		return Verdict{Drop, report.CauseGone}
	case f.Access == ReadOnly:
		return Verdict{Action: Keep}
	case f.Unwritable:
		return Verdict{Drop, report.CauseReadOnly}
	case f.Intact && !f.Current, !f.Intact && (f.Lasting || f.Occasion != OnTimer):
		return Verdict{Action: Relabel}
	}
	return Verdict{Action: Keep}
}

// decideMember judges a directory that is, or is a copy of, a member's disk.
func decideMember(f Facts) Verdict {
	own, labelled := f.Content != FellowDisk, f.Content == OwnDisk || f.Content == FellowDisk
	byPerson := f.Occasion == ToRestore || f.Occasion == ToEnlist && own
	// A verdict's cause is that of the expected member, to whom a fellow is a stranger.
	out := func(a Action, cause report.Cause) Verdict {
		if !own {
			cause = report.CauseStranger
		}
		return Verdict{a, cause}
	}
	switch {
	case f.Owner == Offline && !byPerson:
		return out(Leave, "")
	case f.Owner == InUse, !byPerson && (f.Owner != Missing || f.Expected == Copied || f.Occasion == ToEnlist):
		return out(Read, "")
	case f.Unwritable && f.Access != ReadOnly:
		return out(Read, report.CauseReadOnly)
	case !labelled && f.Access == ReadOnly, f.Content == Stripped && f.Occasion == OnTimer:
		return out(Read, report.CauseFailed)
	case !f.Intact && !f.Lasting && f.Occasion == OnTimer:
		return Verdict{Action: Postpone}
	}
	return Verdict{Action: Join}
}

// decideNewcomer judges a directory that could become a member with nothing lost: it is
// empty, or has the volume's label and keeps its shards.
func decideNewcomer(f Facts) Verdict {
	refusal := Verdict{Leave, report.CauseEmptied}
	switch {
	case f.Content == FormerDisk && f.Expected == Apart:
		refusal = Verdict{Read, ""}
	case f.Content == FormerDisk:
		refusal = Verdict{Read, report.CauseFormer}
	case f.Ground == BareGround:
		refusal.Cause = report.CauseBareMountPoint
	}
	switch {
	case f.Access == ReadOnly || f.Unwritable || f.Occasion == ToRestore:
		return refusal
	case f.Occasion == ToEnlist:
		return Verdict{Action: Enlist}
	case f.Content == Blank && f.Occasion == OnTimer && !f.Lasting:
		return Verdict{Action: Postpone}
	case f.Expected == Nobody || f.Expected == Copied || f.Expected == Offline || f.Leaving || f.Access == Blocked:
		return refusal
	case f.Content == Blank && f.Ground != SameGround, f.Content == FormerDisk && (f.Expected == Apart || f.Expected == Resting):
		return refusal
	}
	return Verdict{Action: Enlist}
}

// GroundOf compares the mount point that a member was under with the present one.
func GroundOf(was, is string) Ground {
	switch {
	case is == was:
		return SameGround
	case diskpath.Within(is, was):
		return NewGround
	}
	return BareGround
}
