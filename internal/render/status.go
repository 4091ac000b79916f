package render

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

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
	field("state", v.paint(stateColour(v.State), string(v.State)))
	field("status", v.Trouble()...)
	field("action", v.Actions()...)
	field("survives", Survives(v.Status))
	for _, warning := range v.Warnings {
		field("warning", Line(warning))
	}
	field("code", Code(v.Code))
	field("space", fmt.Sprintf("%s used, %s free, %s in all", Bytes(v.Space.UsedBytes), Bytes(v.Space.FreeBytes), Bytes(v.Space.TotalBytes)))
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

type cell struct{ text, colour string }

// diskTable pads by hand, because text/tabwriter counts colour codes as width.
func (v View) diskTable() string {
	const leftAligned = 3
	var heading []cell
	for _, title := range []string{"DISK", "ID", "STATE", "SHARDS", "FREE", "READ", "WRITE", "CKSUM"} {
		heading = append(heading, cell{text: title})
	}
	rows := [][]cell{heading}
	for _, d := range v.Disks {
		free := Bytes(d.FreeBytes)
		if d.Absent() {
			free = "-"
		}
		rows = append(rows, []cell{
			{text: Escape(d.Path)}, {text: d.ID}, {string(d.State), diskColour(d.State)},
			{text: Bytes(d.ShardBytes)}, {text: free},
			errorCell(d.ReadErrors), errorCell(d.WriteErrors), errorCell(d.ChecksumErrors),
		})
	}
	widths := make([]int, len(heading))
	for _, row := range rows {
		for i, c := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(c.text))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		for i, c := range row {
			text, padding := v.paint(c.colour, c.text), strings.Repeat(" ", widths[i]-utf8.RuneCountInString(c.text))
			if i < leftAligned {
				out.WriteString("  " + text + padding)
			} else {
				out.WriteString("  " + padding + text)
			}
		}
		out.WriteString("\n")
	}
	return out.String()
}

func errorCell(count uint64) cell {
	c := cell{text: strconv.FormatUint(count, 10)}
	if count > 0 {
		c.colour = yellow
	}
	return c
}

func (v View) paint(colour, text string) string {
	if !v.Colour || colour == "" {
		return text
	}
	return colour + text + plain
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

func diskColour(state report.DiskState) string {
	switch state {
	case report.DiskOnline, report.DiskSpare:
		return green
	case report.DiskMissing, report.DiskFaulted:
		return red
	default:
		return yellow
	}
}
