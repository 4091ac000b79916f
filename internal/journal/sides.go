package journal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// A side is a set of disks that was mounted without the others, and so has a history
// of its own. Histories are never merged. A side that changed no file yields to any
// other. Two that both did are split, and a person must say which to keep.

// Records applies a history's records, as Restore does.
type Records func(begin func() Apply) error

// Summary is what a side's records say of it.
type Summary struct {
	// Changed is when a file last changed, or zero if that is unknown.
	Changed time.Time
	// Margin is how many more of the disks at hand the side's weakest data can lose,
	// and Members how many of them are its own.
	Margin, Members int
}

// Side is a history that has changed files, or cannot be shown not to have.
type Side struct {
	Summary
	// Paths are those of the disks that hold its changes. The first has all its
	// records, and the id ID.
	Paths []string
	ID    disk.ID
	// Ahead means that the mounted side has no change of its own, and would yield.
	Ahead bool
}

func (s Side) String() string {
	if s.Changed.IsZero() {
		return strings.Join(s.Paths, ", ")
	}
	return fmt.Sprintf("%s (last changed %s)", strings.Join(s.Paths, ", "), s.Changed.Format(time.DateTime))
}

// SplitError is ErrDiverged, with the sides to choose from.
type SplitError struct{ Sides []Side }

func (e *SplitError) Error() string {
	var sides []string
	for _, s := range e.Sides {
		sides = append(sides, s.String())
	}
	return fmt.Sprintf("%v, which cannot be merged. One side is %s", ErrDiverged, strings.Join(sides, "; another is "))
}

func (e *SplitError) Unwrap() error { return ErrDiverged }

// branch is a history found at Open that no longer one takes in.
type branch struct {
	tip Mark
	// disks are those that are level with the tip or behind it.
	disks []*survey
	// unsure means that damage hides some of it, which may have changed files.
	unsure bool
}

func (b branch) holds(v *survey) bool { return v.tip.beyond(b.tip) <= looseRecords }

// yieldsTo reports whether no file would lose a change if o took b's place.
func (b branch) yieldsTo(o branch) bool {
	return b.tip.Same(o.tip) || !b.unsure && !b.tip.ChangedSince(o.tip)
}

// chooseHead returns the end of the history that the volume goes on from, and the
// disks that are on no other.
func (j *Journal) chooseHead(found []*survey) (Mark, []*survey, error) {
	all, err := branchesOf(found)
	if err != nil {
		return Mark{}, nil, err
	}
	leaders := leadersOf(all)
	if len(leaders) == 0 {
		leaders = leadersOf(j.keptOf(all, found))
	}
	if len(leaders) == 0 {
		return Mark{}, nil, &SplitError{j.sidesOf(all, all)}
	}
	head := j.best(leaders)
	if hint := j.options.Hint; hint.ChangedSince(head.tip) && !head.tip.ChangedSince(hint) {
		return Mark{}, nil, fmt.Errorf("%w: they end at commit %d, and the volume has been at commit %d", ErrStale, head.tip.seq, hint.seq)
	}
	j.others = j.sidesOf(slices.DeleteFunc(slices.Clone(all), func(b branch) bool { return b.yieldsTo(head) }), all)
	return head.tip, head.disks, nil
}

// branchesOf lists the histories, the longest first.
func branchesOf(found []*survey) ([]branch, error) {
	var failures []error
	for _, v := range found {
		if errors.Is(v.err, ErrUnknownFormat) {
			return nil, v.err
		}
		failures = append(failures, v.err)
	}
	var all []branch
	for rest := slices.Clone(found); slices.ContainsFunc(rest, func(v *survey) bool { return v.tip.seq > 0 }); {
		b := branch{tip: longest(rest)}
		b.disks = slices.DeleteFunc(slices.Clone(found), func(v *survey) bool { return !b.holds(v) })
		all, rest = append(all, b), slices.DeleteFunc(rest, b.holds)
	}
	if i := slices.IndexFunc(failures, disk.IsDenied); len(all) == 0 && i >= 0 {
		return nil, denied(failures[i])
	}
	if len(all) == 0 {
		return nil, errors.Join(fmt.Errorf("%w of the journal; name more of the volume's disks", ErrLost), errors.Join(failures...))
	}
	for i, b := range all {
		all[i].unsure = len(all) > 1 && hidesRecords(b.disks, b.tip)
	}
	return all, nil
}

// hidesRecords reports whether a history may have records that its lineage does not show.
func hidesRecords(disks []*survey, tip Mark) bool {
	return unreadEnd(disks, tip) != nil || slices.ContainsFunc(disks, func(v *survey) bool { return v.leapt })
}

// longest picks a tip. Between two that differ only in a loose record either is right,
// and the one on more disks is less to copy.
func longest(found []*survey) Mark {
	copies := func(v *survey) int { return count(found, func(o *survey) bool { return o.tip.Same(v.tip) }) }
	return slices.MaxFunc(found, func(a, b *survey) int {
		return cmp.Or(cmp.Compare(a.tip.seq, b.tip.seq), cmp.Compare(copies(a), copies(b)))
	}).tip
}

// leadersOf returns the branches that all the others would yield to.
func leadersOf(all []branch) []branch {
	return slices.DeleteFunc(slices.Clone(all), func(b branch) bool {
		return slices.ContainsFunc(all, func(o branch) bool { return !o.yieldsTo(b) })
	})
}

// keptOf leaves out the branches that the disk to keep is split from. A disk that has
// no change of its own is split from none, so naming it gives nothing up.
func (j *Journal) keptOf(all []branch, found []*survey) []branch {
	i := slices.IndexFunc(found, func(v *survey) bool { return v.disk.ID() == j.options.Keep })
	if i < 0 {
		return all
	}
	keep := found[i]
	unsure := slices.ContainsFunc(all, func(b branch) bool { return b.unsure && b.holds(keep) })
	return slices.DeleteFunc(slices.Clone(all), func(b branch) bool {
		return !b.holds(keep) && (unsure || b.unsure || keep.tip.ChangedSince(b.tip))
	})
}

// best picks, of branches with the same files, the one that leaves most redundancy.
func (j *Journal) best(leaders []branch) branch {
	best, most, read := leaders[0], Summary{}, false
	if len(leaders) == 1 {
		return best
	}
	for _, b := range leaders {
		s, err := j.summarize(b)
		better := cmp.Or(cmp.Compare(s.Margin, most.Margin), cmp.Compare(s.Members, most.Members), cmp.Compare(len(b.disks), len(best.disks))) > 0
		if err == nil && (better || !read) {
			best, most, read = b, s, true
		}
	}
	return best
}

// summarize reads a branch's records through.
func (j *Journal) summarize(b branch) (Summary, error) {
	alone := newJournal(j.options)
	if alone.state = stateAt(b.disks, b.tip); alone.state.bases[0].isHeadless() {
		return Summary{}, fmt.Errorf("%w of a checkpoint", ErrLost)
	}
	if j.options.Summarize == nil {
		return Summary{}, nil
	}
	return j.options.Summarize(func(begin func() Apply) error { return alone.Restore(b.tip, begin) })
}

// sidesOf describes those of the branches that a person has to know of.
func (j *Journal) sidesOf(some, all []branch) (sides []Side) {
	for i, b := range some {
		// Of two that would yield to each other, the first stands for both.
		if slices.ContainsFunc(some[:i], b.yieldsTo) || slices.ContainsFunc(some[i+1:], func(o branch) bool { return b.yieldsTo(o) && !o.yieldsTo(b) }) {
			continue
		}
		var side Side
		side.Summary, _ = j.summarize(b) // a side that cannot be read is still named
		for _, v := range b.disks {
			shared := slices.ContainsFunc(all, func(o branch) bool { return !o.tip.Same(b.tip) && o.holds(v) })
			if side.ID == 0 && v.tip.Same(b.tip) {
				side.ID, side.Paths = v.disk.ID(), slices.Insert(side.Paths, 0, v.disk.Path())
			} else if !shared {
				side.Paths = append(side.Paths, v.disk.Path())
			}
		}
		sides = append(sides, side)
	}
	return sides
}
