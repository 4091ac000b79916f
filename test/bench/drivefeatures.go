package main

import (
	"fmt"
	"slices"
	"strings"
)

const (
	// bothSuffix ends the name of a system on modelled drives that has compression and encryption.
	bothSuffix = "-both"
	// bothBound is how much worse a figure may be with them.
	bothBound = 1.1
)

var (
	// rowsWithBoth are the default under -features.
	rowsWithBoth = []row{rowWrite, rowRead, rowScrub, rowRebuild, rowDegraded, rowRebuildIA, rowWriters, rowReadOne, rowReadFour, rowDelete, rowTorrent, rowImage, rowSynced}
	// moreRowsWithBoth take long, and have to be asked for.
	moreRowsWithBoth = []row{rowSlow, rowWideClay, rowWideRS}
)

// checkWithBoth refuses the rows that have no twin, and data that is mostly zeros: compression
// would leave little of that, and encryption would make the drives keep it all in memory.
func checkWithBoth(o options) error {
	for _, r := range o.rows {
		if allowed := slices.Concat(rowsWithBoth, moreRowsWithBoth); !slices.Contains(allowed, r) {
			return fmt.Errorf("-features cannot measure %s; choose from %s", r, join(allowed))
		}
	}
	if slices.ContainsFunc(driveJobs(o), func(j job) bool { return j.series.load.Bytes > denseBytes }) {
		return fmt.Errorf("-features takes at most %s of data in a row; lower -size", sizeName(denseBytes))
	}
	return nil
}

// withBoth follows each job with the same on a volume that has both features.
func withBoth(jobs []job) (pairs []job) {
	for _, j := range jobs {
		pairs = append(pairs, j)
		if m, ok := j.system.driver.(msrfs); ok {
			m.compressed, m.encrypted = true, true
			j.system.name, j.system.title, j.system.driver = j.system.name+bothSuffix, j.system.title+bothSuffix, m
			pairs = append(pairs, j)
		}
	}
	return pairs
}

// bothTable turns each ratio so that above 1 is worse.
func bothTable(r *results) string {
	var text strings.Builder
	for _, l := range driveLines(r.Load) {
		without, with := r.latest(l.system, string(l.row)), r.latest(l.system+bothSuffix, string(l.row))
		if without == nil || with == nil || l.quantity == ofHealthy {
			continue
		}
		ratio, elapsed := with[l.quantity]/without[l.quantity], ""
		if l.quantity == freedShare {
			ratio = 1 / ratio
		}
		if l.quantity == overLimit {
			elapsed = number(with[seconds]/without[seconds]) + "×"
		}
		text.WriteString(tableRow(l.label, number(without[l.quantity]), number(with[l.quantity]), number(ratio)+"×", outcome(ratio <= bothBound), elapsed))
	}
	if text.Len() == 0 {
		return ""
	}
	return "\n" + tableRow("work", "without", "with both", fmt.Sprintf("ratio, at most %g×", bothBound), "met", "elapsed time") +
		tableRow("---", "--:", "--:", "--:", "---", "--:") + text.String()
}
