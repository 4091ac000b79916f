// Package advice decides what a person should do about a volume's status. It is a pure
// function of that status, so what is printed is what the tests follow.
package advice

import (
	"cmp"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

// For returns the steps to take, those for the gravest problem first. Among the steps
// for one problem, those that bring data back come before those that give a disk up.
func For(s report.Status, mounted bool) []report.Step {
	a := adviser{Status: s}
	if mounted && !s.ReadOnly {
		a.adviseMounted()
	} else {
		a.adviseAtRest(mounted)
	}
	slices.SortStableFunc(a.items, func(x, y item) int { return cmp.Compare(x.gravity, y.gravity) })
	steps := []report.Step{}
	for _, it := range a.items {
		if !repeats(steps, it.Step) {
			steps = append(steps, it.Step)
		}
	}
	return steps
}

// repeats reports whether a step adds nothing to those before it. A wait that follows work
// by hand does, since it is what has that work noticed.
func repeats(before []report.Step, step report.Step) bool {
	if len(step.Command) == 0 {
		return slices.ContainsFunc(before, func(s report.Step) bool { return s.Why == step.Why })
	}
	if step.Command[0] == "wait" && len(before) > 0 && len(before[len(before)-1].Command) == 0 {
		return false
	}
	return slices.ContainsFunc(before, func(s report.Step) bool { return slices.Equal(s.Command, step.Command) })
}

// DiskGravity is how grave it is that a volume's absent disks are absent.
func DiskGravity(s report.Status) report.Gravity {
	switch s.State {
	case report.Failed, report.Damaged:
		return report.Lost
	case report.Healthy:
		return report.Caution
	default:
		return report.Reduced
	}
}

type item struct {
	report.Step
	gravity report.Gravity
}

type adviser struct {
	report.Status
	items []item
}

func (a *adviser) add(gravity report.Gravity, why string, command ...string) {
	a.items = append(a.items, item{report.Step{Why: why, Command: command}, gravity})
}

func (a *adviser) lost() bool { return DiskGravity(a.Status) == report.Lost }

// rebuildable is also true of a volume with too few disks to write, if others that are
// only read still give every file.
func (a *adviser) rebuildable() bool {
	return a.State != report.Failed || a.DamagedCount == 0 && !a.apart()
}

// apart reports whether a disk is at hand that has another history.
func (a *adviser) apart() bool {
	return slices.ContainsFunc(a.Disks, func(d report.Disk) bool { return d.Cause == report.CauseApart })
}

func (a *adviser) absent() []report.Disk {
	return slices.DeleteFunc(slices.Clone(a.Disks), func(d report.Disk) bool { return !d.Absent() })
}

// isThere reports whether an absent disk's path holds shards all the same.
func isThere(d report.Disk) bool {
	return d.Cause == report.CauseDenied || d.Cause == report.CauseFormer || d.Cause == report.CauseFailed
}

// atHand returns the paths of the disks that may still give something.
func (a *adviser) atHand() (paths []string) {
	for _, d := range a.Disks {
		if !slices.Contains(paths, d.Path) && (d.State != report.DiskMissing || isThere(d)) {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

func (a *adviser) addExtract(why string) {
	a.add(report.Lost, why, slices.Concat([]string{"extract", "--to", report.Directory}, a.atHand())...)
}

func (a *adviser) addFindings(applies func(verb string) bool) {
	for _, f := range a.Findings {
		for _, step := range f.Steps {
			if len(step.Command) == 0 || applies(step.Command[0]) {
				a.items = append(a.items, item{step, f.Gravity})
			}
		}
	}
}

func (a *adviser) advises(verb string) bool {
	return slices.ContainsFunc(a.items, func(it item) bool { return len(it.Command) > 0 && it.Command[0] == verb })
}

// adviseAtRest is for a volume that repairs nothing, being unmounted or read-only.
func (a *adviser) adviseAtRest(mounted bool) {
	gravity := DiskGravity(a.Status)
	for _, d := range a.absent() {
		if d.Cause == report.CauseDenied {
			a.add(report.Lost, d.Path+deniedRemedy+".")
		} else if d.State == report.DiskMissing && d.Cause != report.CauseApart && !isThere(d) && (a.lost() || d.ReplacedBy == "") {
			a.addReconnect(d)
		}
	}
	if mounted && a.State != report.Healthy {
		a.add(report.Lost, "A read-only mount repairs nothing, so unmount it:", "unmount", report.MountPoint)
	}
	a.addFindings(func(verb string) bool { return verb == "mount" || verb == "extract" })
	// A finding that has its own form of a command knows that the plain one is refused.
	if a.lost() && !a.advises("extract") {
		a.addExtract("To copy out all that can be read now:")
	}
	if !a.advises("mount") && a.State != report.Healthy && a.rebuildable() {
		a.add(max(gravity, report.Reduced), "Mount the volume to repair it:", slices.Concat([]string{"mount"}, a.atHand(), []string{report.MountPoint})...)
	}
}

// giveUpDamaged treats snapshots apart, since no file can be deleted from one.
func (a *adviser) giveUpDamaged() {
	var snapshots []string
	live := len(a.DamagedFiles) == 0
	for _, path := range a.DamagedFiles {
		rest, past := strings.CutPrefix(path, tree.SnapshotPath(""))
		if name, _, _ := strings.Cut(rest, "/"); past && a.Snapshots.Count > 0 {
			snapshots = append(snapshots, name)
		} else {
			live = true
		}
	}
	if live {
		a.add(report.Lost, "Restore the damaged files from a backup, or delete them, to clear the report.")
	}
	if len(snapshots) > 0 {
		a.add(report.Lost, "A damaged file stays in its snapshot, whose other files can still be read. To clear the report, copy out what you need and delete the snapshot:",
			report.DeleteSnapshots(slices.Compact(snapshots))...)
	}
}

func (a *adviser) adviseMounted() {
	gravity, absent := DiskGravity(a.Status), a.absent()
	for _, d := range absent {
		a.bringBack(d)
	}
	if slices.ContainsFunc(a.items, func(it item) bool { return it.Reconnect != "" }) {
		a.add(gravity, "Then have the disks looked at afresh:", "wait", report.MountPoint)
	}
	a.addFindings(func(string) bool { return true })
	for _, d := range absent {
		a.giveUp(d)
	}
	switch {
	case a.State == report.Failed && len(absent) > 0 && !a.apart():
		a.addExtract("If they are gone for good, unmount, and copy out what is left:")
	case a.DamagedCount > 0:
		a.giveUpDamaged()
	}
	switch {
	case a.State == report.Rebuilding:
		a.add(report.Reduced, "The rebuild runs by itself. To follow it to its end:", "wait", report.MountPoint)
	case a.State == report.Degraded && len(a.items) == 0:
		a.add(report.Reduced, "Mend the cause, then have the disks looked at afresh:", "wait", report.MountPoint)
	}
	for _, d := range a.Disks {
		if !d.Absent() && d.ReplacedBy == "" && a.State != report.Failed && d.HasErrors() {
			a.add(report.Caution, d.Path+" has had errors. If they keep rising, replace it:", "replace", report.MountPoint, a.nameOf(d), report.NewDisk)
		}
	}
	if a.Scrub.Paused {
		a.add(report.Caution, "To resume the scrub:", "scrub", report.MountPoint)
	}
}
