package render

import (
	"slices"
	"strconv"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

var diskColumns = []column{
	{title: "DISK"}, {title: "ID"}, {title: "STATE"}, {title: "SHARDS", figures: true}, {title: "FREE", figures: true},
	{title: "READ", figures: true}, {title: "WRITE", figures: true}, {title: "CKSUM", figures: true},
	{title: "DEVICE", optional: true}, {title: "SERIAL", optional: true},
}

func (v View) diskTable() string {
	var rows [][]cell
	for _, d := range v.Disks {
		free, device, shards := Bytes(d.FreeBytes), Escape(d.Device), Bytes(d.ShardBytes)
		if v.State == report.Locked {
			shards = "-"
		}
		if d.Absent() {
			free = "-"
		}
		// Another drive may have that name by now.
		if d.Absent() && device != "" {
			device = "was " + device
		}
		rows = append(rows, []cell{
			{text: Escape(d.Path)}, {text: d.ID}, {string(d.State), diskColour(d.State)}, {text: shards}, {text: free},
			errorCell(d.ReadErrors), errorCell(d.WriteErrors), errorCell(d.ChecksumErrors), {text: device}, {text: Escape(d.Serial)},
		})
	}
	return table(diskColumns, rows, v.Colour)
}

func errorCell(count uint64) cell {
	c := cell{text: strconv.FormatUint(count, 10)}
	if count > 0 {
		c.colour = yellow
	}
	return c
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

// Hardware words all that is known of a drive.
func Hardware(h report.Hardware) string {
	var known []string
	for _, fact := range [][2]string{{"", h.Device}, {"serial ", h.Serial}, {"by-id ", h.ByID}, {"filesystem ", h.FilesystemUUID}} {
		if fact[1] != "" {
			known = append(known, fact[0]+Escape(fact[1]))
		}
	}
	return strings.Join(known, ", ")
}

// troubledDrives names the drive of each disk that someone may have to pull.
func (v View) troubledDrives() (lines []string) {
	for _, d := range v.Disks {
		blamed := slices.ContainsFunc(v.Findings, func(f report.Finding) bool { return f.Disk == d.Path })
		switch drive := Hardware(d.Hardware); {
		case drive == "":
		case d.Absent():
			lines = append(lines, Escape(d.Path)+" was on "+drive)
		case blamed || d.HasErrors():
			lines = append(lines, Escape(d.Path)+" is on "+drive)
		}
	}
	return lines
}

// errorDates puts the counts of the table in time.
func (v View) errorDates() (lines []string) {
	for _, d := range v.Disks {
		if d.LastError.IsZero() {
			continue
		}
		line := Escape(d.Path) + " had its last at " + timestamp(d.LastError)
		if !d.ErrorsCleared.IsZero() {
			line += "; counted since " + timestamp(d.ErrorsCleared)
		}
		lines = append(lines, line)
	}
	return lines
}
