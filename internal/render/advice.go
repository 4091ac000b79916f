package render

import (
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/advice"
	"github.com/msrfs/msrfs/internal/report"
)

// View is a status, and where it was found.
type View struct {
	report.Status
	// MountPoint is empty for a volume that is not mounted.
	MountPoint string
	// LogPath is where the daemon writes its log, if that is known.
	LogPath string
	// KeyFile is where the daemon's key was read from, if from a file.
	KeyFile string
	Colour  bool
}

// Trouble says what is wrong with the volume, if anything is, the gravest first.
func (v View) Trouble() []string {
	var lines []string
	if headline := v.headline(); headline != "" {
		lines = append(lines, headline)
	}
	// The findings and the problems are in the same order.
	graver := 0
	for graver < min(len(v.Findings), len(v.Problems)) && v.Findings[graver].Gravity < advice.DiskGravity(v.Status) {
		graver++
	}
	for _, problem := range v.Problems[:graver] {
		lines = append(lines, Line(problem))
	}
	for _, absent := range []bool{true, false} {
		for _, d := range v.Disks {
			if line := Escape(d.Path) + " is " + string(d.State); d.Absent() == absent && d.Reason != "" {
				lines = append(lines, line+": "+Line(d.Reason))
			} else if d.Absent() && absent {
				lines = append(lines, line)
			}
		}
	}
	for _, problem := range v.Problems[graver:] {
		lines = append(lines, Line(problem))
	}
	return lines
}

// headline sums the state up. It vouches for the files only if no finding casts doubt on them.
func (v View) headline() string {
	doubt := v.Counting || v.Listing || slices.ContainsFunc(v.Findings, func(f report.Finding) bool { return f.Gravity < report.Reduced })
	switch {
	case v.State == report.Failed && slices.ContainsFunc(v.Disks, report.Disk.Absent):
		return fmt.Sprintf("Too few disks are in use: reading and writing need %d.", v.Code.K)
	case v.DamagedCount > 0 && v.Counting:
		return Count(v.DamagedCount, "file") + " cannot be read in full, by a count that is not final."
	case v.DamagedCount > 0 && doubt:
		return Count(v.DamagedCount, "file") + " cannot be read in full."
	case v.DamagedCount > 0:
		return Count(v.DamagedCount, "file") + " cannot be read in full. All others can."
	case doubt:
		return ""
	case v.State == report.Degraded:
		return "Redundancy is reduced. Every file can still be read."
	case v.State == report.Rebuilding:
		return "Redundancy is reduced and is being restored. Every file can still be read."
	}
	return ""
}

// steps returns the advice with the mount point filled in.
func (v View) steps() []report.Step {
	steps := v.Advice
	// A daemon that was started before an upgrade may send none.
	if len(steps) == 0 {
		steps = advice.For(v.Status, v.MountPoint != "")
	}
	return atMountPoint(steps, v.MountPoint)
}

func atMountPoint(steps []report.Step, mountPoint string) []report.Step {
	steps = slices.Clone(steps)
	for i := range steps {
		steps[i].Command = append([]string{}, steps[i].Command...)
		if at := slices.Index(steps[i].Command, report.MountPoint); at >= 0 && mountPoint != "" {
			steps[i].Command[at] = mountPoint
		}
	}
	return steps
}

// Actions says what to do next. Each command is on a line of its own.
func (v View) Actions() []string { return Steps(v.steps(), v.MountPoint, "  ") }

// Steps words steps as lines, each command indented on one of its own. A mount point that
// is not empty takes the place of report.MountPoint.
func Steps(steps []report.Step, mountPoint, indent string) (lines []string) {
	for _, step := range atMountPoint(steps, mountPoint) {
		lines = append(lines, Line(step.Why))
		if len(step.Command) > 0 {
			lines = append(lines, indent+Command(append([]string{"msrfs"}, step.Command...)...))
		}
	}
	return lines
}
