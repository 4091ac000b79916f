package main

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	driveMemoryMiB = 768
	// elapsedBound is how much longer than its busiest drive the work may take.
	elapsedBound = 1.3
	// readSlack is how far a repair's bytes may lie above the cut-set bound.
	readSlack = 1.05
	// ofHealthy is the rate of a read over that of the healthy one, which the table works out.
	ofHealthy quantity = "of_healthy"
)

// A driveLine is one figure of a row on modelled drives. A row's first line also shows how it went.
type driveLine struct {
	system   string
	row      row
	label    string
	quantity quantity
	// most or least is the target. Both are 0 where there is none.
	most, least float64
	// bound is the best that the figure can be, if that is not a time.
	bound float64
	// bare is the row in which one drive does the like, if any.
	bare row
}

func driveLines(l load) (lines []driveLine) {
	busy := func(system string, r row, label string, most float64, bare row) {
		lines = append(lines, driveLine{system: system, row: r, label: label, quantity: overLimit, most: most, bare: bare})
	}
	// more adds a line to the last row.
	more := func(line driveLine) {
		line.system, line.row = lines[len(lines)-1].system, lines[len(lines)-1].row
		lines = append(lines, line)
	}
	rebuild := func(system string, r row, label string, most, mostHelping, cutSet float64) {
		busy(system, r, label, most, rowWrite)
		more(driveLine{label: "… all helpers' time per rebuilt byte", quantity: helperTime, most: mostHelping, bound: cutSet})
		more(driveLine{label: "… bytes read per rebuilt byte", quantity: readsPerByte, most: cutSet * readSlack, bound: cutSet})
	}
	rebuild(nameClay, rowRebuild, "rebuild "+sizeName(l.Bytes/4)+" onto a new drive, clay 4+2", 1.3, 3.4, 2.5)
	rebuild(nameIA, rowRebuildIA, "rebuild "+sizeName(l.Bytes/3)+" onto a new drive, ia 3+3", 1.3, 2.8, 7.0/3)
	rebuild(nameClay, rowLarge, "rebuild "+sizeName(l.Bytes)+" onto a new drive, clay 4+2", 1.3, 3.4, 2.5)
	rebuild(nameIA, rowLargeIA, "rebuild "+sizeName(l.Bytes)+" onto a new drive, ia 3+3", 1.3, 2.8, 7.0/3)
	rebuild(nameRS, rowLargeRS, "rebuild "+sizeName(l.Bytes)+" onto a new drive, rs 4+2", 0, 0, 4)
	busy(nameTwelve, rowSpread, "rebuild into the free space of twelve drives", 0.7, rowWrite)
	more(driveLine{label: "… bytes read per rebuilt byte", quantity: readsPerByte, most: 2.5 * readSlack, bound: 2.5})
	busy(nameClay, rowScrub, "scrub", 1.2, rowRead)
	busy(nameClay, rowWrite, "write "+sizeName(l.Bytes), 1.35, rowWrite)
	busy(nameClay, rowRead, "read it", 1.15, rowRead)
	busy(nameClay, rowDegraded, "read it with a drive missing", 0, rowRead)
	more(driveLine{label: "… its rate over the healthy one", quantity: ofHealthy, least: 0.5})
	busy(nameClay, rowWriters, "four writers at once, in calls of 64 KiB", 1.6, rowWriters)
	busy(nameClay, rowReadOne, "read one of their files", 1.6, rowReadOne)
	busy(nameClay, rowReadFour, "read all four at once", 1.8, rowReadFour)
	lines = append(lines, driveLine{system: nameClay, row: rowDelete, label: "delete two: bytes moved per byte freed", quantity: movedPerFreed, most: 0.1, bare: rowDelete})
	more(driveLine{label: "… share of their space that is freed", quantity: freedShare, bound: 1, bare: rowDelete})
	busy(nameClay, rowTorrent, "read a torrent", 2, rowTorrent)
	busy(nameClay, rowImage, "read an image after random overwrites", 2, rowImage)
	rebuild(nameClay, rowSlow, "rebuild data that arrived slowly", 1.3, 3.4, 2.5)
	rebuild(nameClay, rowSynced, "rebuild data that had an fsync after each MiB", 1.3, 3.4, 2.5)
	rebuild(nameClay, rowMigrated, "rebuild a volume of the release, after a reshape", 1.3, 3.4, 2.5)
	rebuild(nameClay93, rowWideClay, "rebuild, clay 9+3 on sixteen drives", 0, 0, 11.0/3)
	rebuild(nameRS93, rowWideRS, "rebuild, rs 9+3 on sixteen drives", 0, 0, 9)
	return lines
}

// latest returns the last sample of a step, or nil.
func (r *results) latest(system, step string) readings {
	samples := r.Samples[system+"/"+step]
	if len(samples) == 0 {
		return nil
	}
	return samples[len(samples)-1]
}

func count(v float64) string { return humanize.Comma(int64(v + 0.5)) }

// bounded marks a value that is over its bound.
func bounded(text string, value, most float64) string {
	if value > most {
		return "**" + text + "**"
	}
	return text
}

func (l driveLine) verdict(figure float64) (goal, met string) {
	switch {
	case l.most > 0:
		return fmt.Sprintf("≤ %.3g", l.most), outcome(figure <= l.most)
	case l.least > 0:
		return fmt.Sprintf("≥ %.3g", l.least), outcome(figure >= l.least)
	}
	return "", ""
}

func (l driveLine) cells(r *results, got readings) []string {
	figure, limit, beside := got[l.quantity], "", ""
	if l.quantity == ofHealthy {
		figure = r.latest(l.system, string(rowRead))[seconds] / got[seconds]
	}
	if l.quantity == overLimit {
		limit = number(got[limitSeconds]) + " s"
	} else if l.bound > 0 {
		limit = number(l.bound)
	}
	if single := r.latest(nameBare, string(l.bare)); single != nil {
		beside = number(single[l.quantity])
	}
	goal, met := l.verdict(figure)
	return []string{l.label, number(figure), goal, met, limit, beside}
}

// driveTable leaves out the rows that have no samples.
func driveTable(r *results) string {
	var text strings.Builder
	var last row
	for _, l := range driveLines(r.Load) {
		got := r.latest(l.system, string(l.row))
		if got == nil {
			continue
		}
		details := make([]string, 6)
		if l.row != last {
			details = []string{
				number(got[busySeconds]), bounded(number(got[overBusy]), got[overBusy], elapsedBound),
				count(got[seeks]), count(got[readMiB]), count(got[writtenMiB]), bounded(count(got[memoryMiB]), got[memoryMiB], driveMemoryMiB),
			}
		}
		last = l.row
		text.WriteString(tableRow(append(l.cells(r, got), details...)...))
	}
	if text.Len() == 0 {
		return ""
	}
	return "\n" + tableRow("work", "figure", "target", "met", "limit", "bare drive", "busy s", fmt.Sprintf("elapsed ÷ busy, ≤ %g", elapsedBound),
		"seeks", "MiB read", "MiB written", fmt.Sprintf("daemon MiB, ≤ %d", driveMemoryMiB)) +
		tableRow("---", "--:", "---", "---", "--:", "--:", "--:", "--:", "--:", "--:", "--:", "--:") + text.String()
}
