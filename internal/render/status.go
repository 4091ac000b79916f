package render

import (
	"fmt"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

const (
	green  = "\x1b[32m"
	yellow = "\x1b[33m"
	red    = "\x1b[1;31m"
	plain  = "\x1b[0m"
)

// maxDamagedLines keeps the list from pushing the advice off the screen.
const maxDamagedLines = 30

// String lays the whole status out for a terminal.
func (v View) String() string {
	var out strings.Builder
	field := func(name string, lines ...string) {
		name += ":"
		for _, line := range lines {
			fmt.Fprintf(&out, "%9s %s\n", name, line)
			name = ""
		}
	}
	field("volume", Volume(v.Name, v.Volume))
	field("state", cell{string(v.State), stateColour(v.State)}.paint(v.Colour))
	field("status", v.Trouble()...)
	field("drive", v.troubledDrives()...)
	field("errors", v.errorDates()...)
	field("action", v.Actions()...)
	if v.State == report.Locked {
		return out.String() + "\n" + v.diskTable()
	}
	field("survives", Survives(v.Status))
	for _, warning := range v.Warnings {
		field("warning", Line(warning))
	}
	field("code", Code(v.Code))
	field("space", fmt.Sprintf("%s used, %s free, %s in all", Bytes(v.Space.UsedBytes), Bytes(v.Space.FreeBytes), Bytes(v.Space.TotalBytes)))
	field("unusable", Unusable(v.Space, v.MountPoint)...)
	v.features(field)
	field("mounted", v.mounted())
	if v.LogPath != "" {
		field("log", Escape(v.LogPath))
	}
	work := make([]string, len(v.Work))
	for i, w := range v.Work {
		work[i] = Progress(w)
	}
	field("work", work...)
	field("repair", Repair(v.Repair)...)
	field("scrub", Scrub(v.Scrub))
	out.WriteString("\n" + v.diskTable())
	if len(v.DamagedFiles) > 0 {
		out.WriteString("\n")
		field("damaged", v.DamagedLines()...)
	}
	return out.String()
}

// DamagedLines names the damaged files.
func (v View) DamagedLines() []string {
	var lines []string
	for _, path := range v.DamagedFiles[:min(len(v.DamagedFiles), maxDamagedLines)] {
		lines = append(lines, Escape(path))
	}
	if unlisted := v.DamagedCount - len(lines); unlisted > 0 {
		lines = append(lines, fmt.Sprintf("... and %d more; 'msrfs status --json' has a longer list", unlisted))
	}
	return lines
}

func (v View) mounted() string {
	switch {
	case v.MountPoint == "":
		return "no"
	case v.ReadOnly:
		return fmt.Sprintf("%s, read-only (pid %d)", Escape(v.MountPoint), v.PID)
	default:
		return fmt.Sprintf("%s (pid %d)", Escape(v.MountPoint), v.PID)
	}
}

func stateColour(state report.State) string {
	switch state {
	case report.Healthy:
		return green
	case report.Degraded, report.Rebuilding:
		return yellow
	default:
		return red
	}
}
