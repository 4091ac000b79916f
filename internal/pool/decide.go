package pool

import "github.com/msrfs/msrfs/internal/report"

// This file alone answers what state a directory is in and what is done about it.
// The mount, the timer and every command gather facts, call decide, and carry out its
// verdict. Nothing here does I/O or reads a clock, so the tests try every input.

// occasion is why a directory is being looked at.
type occasion int

const (
	// onTimer is the look that every path gets once a second.
	onTimer occasion = iota
	// onRequest is a mount or a wait: someone has asked for a fresh look at everything.
	onRequest
	// toRestore is a person's word that this disk is to be used again.
	toRestore
	// toEnlist is a person's word that this directory is to become a disk.
	toEnlist
)

// content is what stands at a path.
type content int

const (
	// unreachable could not be opened or probed, and facts.trouble says why.
	unreachable content = iota
	// blank is an empty directory.
	blank
	// ownDisk has the label of the member that is expected there.
	ownDisk
	// fellowDisk has the label of another member.
	fellowDisk
	// formerDisk has the volume's label, and is no member.
	formerDisk
	// defaced has the expected member's shards, and no copy of its label is sound.
	defaced
	// stripped has the expected member's shards, and no label.
	stripped
	// remnant has shards of no known disk, and no sound label.
	remnant
	// foreign has the label of another volume, or of an unknown format.
	foreign
	// litter is any other directory.
	litter
)

// standing is where a member was before the look.
type standing int

const (
	// nobody stands in for the member at a path that has none.
	nobody standing = iota
	// copied is nobody, at a path that has held a copy of a disk in use.
	copied
	inUse
	missing
	// resting has dropped out too often, and must wait before it comes back unasked.
	resting
	// faulted stays out until a person lets it in, or it is seen to have been taken away.
	faulted
	// apart is faulted for a history that the mounted disks lack.
	apart
	offline
)

// ground compares the filesystem at a path with the one that the member was on.
type ground int

const (
	sameGround ground = iota
	// bareGround is what is left when the member's drive is unmounted.
	bareGround
	// newGround is a filesystem that has been mounted within the member's.
	newGround
)

// access is what the pool may write.
type access int

const (
	readWrite access = iota
	// blocked may catch members up, but cannot record a change of the roster.
	blocked
	readOnly
)

// facts is all that a decision rests on.
type facts struct {
	occasion occasion
	access   access
	// expected is the member whose path this is, and owner the one whose disk is there.
	// With expected inUse, the directory was probed through its open disk.
	expected, owner standing
	leaving         bool

	content content
	trouble report.Cause
	ground  ground
	// unwritable means that the filesystem is mounted read-only.
	unwritable bool
	// intact means that both copies of the label are sound, and current that they say
	// what the roster does.
	intact, current bool
	// settled means that what is lacking has been so for longer than an `rm -rf` that
	// is still running would leave it.
	settled bool
}

type action int

const (
	// leave neither writes to the directory nor reads its shards.
	leave action = iota
	// postpone changes nothing, not even what is known, until the next look.
	postpone
	// read offers the directory as a fallback, and writes nothing to it.
	read
	// keep goes on using a disk, and relabel also writes its label anew.
	keep
	relabel
	// drop stops using a disk.
	drop
	// join puts a member's disk to use again.
	join
	// enlist makes the directory a new member, in place of the expected one if any.
	enlist
)

// verdict is what is done. cause is why the directory is not used, and is empty if it
// is, or if the member's cause stands.
type verdict struct {
	action action
	cause  report.Cause
}

func decide(f facts) verdict {
	if f.expected == inUse {
		return decideInUse(f)
	}
	switch f.content {
	case ownDisk, fellowDisk, defaced, stripped:
		return decideMember(f)
	case blank, formerDisk:
		return decideNewcomer(f)
	case foreign:
		return verdict{leave, report.CauseStranger}
	case unreachable:
		if f.trouble == report.CauseGone && f.ground == bareGround {
			return verdict{leave, report.CauseBareMountPoint}
		}
		if f.trouble == report.CauseGone {
			return verdict{leave, report.CauseGone}
		}
		return verdict{leave, f.unlessFaulted(f.trouble)}
	case remnant:
		return verdict{read, f.unlessFaulted(report.CauseStranger)}
	default:
		return verdict{leave, f.unlessFaulted(report.CauseStranger)}
	}
}

// unlessFaulted keeps a fault on record while the directory may be the same failing disk.
func (f facts) unlessFaulted(cause report.Cause) report.Cause {
	if f.expected == faulted || f.expected == apart {
		return ""
	}
	return cause
}

func decideInUse(f facts) verdict {
	switch {
	case f.content == unreachable:
		return verdict{drop, f.trouble}
	case f.content != ownDisk && f.content != defaced:
		return verdict{drop, report.CauseGone}
	case f.access == readOnly:
		return verdict{action: keep}
	case f.unwritable:
		return verdict{drop, report.CauseReadOnly}
	case f.intact && !f.current, !f.intact && (f.settled || f.occasion != onTimer):
		return verdict{action: relabel}
	}
	return verdict{action: keep}
}

// decideMember judges a directory that is, or is a copy of, a member's disk.
func decideMember(f facts) verdict {
	own, labelled := f.content != fellowDisk, f.content == ownDisk || f.content == fellowDisk
	byPerson := f.occasion == toRestore || f.occasion == toEnlist && own
	// A verdict's cause is that of the expected member, to whom a fellow is a stranger.
	out := func(a action, cause report.Cause) verdict {
		if !own {
			cause = report.CauseStranger
		}
		return verdict{a, cause}
	}
	switch {
	case f.owner == offline && !byPerson:
		return out(leave, "")
	case f.owner == inUse, !byPerson && (f.owner != missing || f.expected == copied || f.occasion == toEnlist):
		return out(read, "")
	case f.unwritable && f.access != readOnly:
		return out(read, report.CauseReadOnly)
	case !labelled && f.access == readOnly, f.content == stripped && f.occasion == onTimer:
		return out(read, report.CauseFailed)
	case !f.intact && !f.settled && f.occasion == onTimer:
		return verdict{action: postpone}
	}
	return verdict{action: join}
}

// decideNewcomer judges a directory that could become a member with nothing lost: it is
// empty, or has the volume's label and keeps its shards.
func decideNewcomer(f facts) verdict {
	refusal := verdict{leave, report.CauseEmptied}
	switch {
	case f.content == formerDisk && f.expected == apart:
		refusal = verdict{read, ""}
	case f.content == formerDisk:
		refusal = verdict{read, report.CauseFormer}
	case f.ground == bareGround:
		refusal.cause = report.CauseBareMountPoint
	}
	switch {
	case f.access == readOnly || f.unwritable || f.occasion == toRestore:
		return refusal
	case f.occasion == toEnlist:
		return verdict{action: enlist}
	case f.content == blank && f.occasion == onTimer && !f.settled:
		return verdict{action: postpone}
	case f.expected == nobody || f.expected == copied || f.expected == offline || f.leaving || f.access == blocked:
		return refusal
	case f.content == blank && f.ground != sameGround, f.content == formerDisk && (f.expected == apart || f.expected == resting):
		return refusal
	}
	return verdict{action: enlist}
}
