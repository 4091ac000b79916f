package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A row is something that -rows can ask for.
type row string

const (
	rowWrite      row = "write"
	rowRead       row = "read"
	rowDirect     row = "direct"
	rowRandom     row = "random"
	rowFsync      row = "fsync"
	rowUnpack     row = "unpack"
	rowList       row = "list"
	rowRemove     row = "remove"
	rowDegraded   row = "degraded"
	rowRebuild    row = "rebuild"
	rowForeground row = "foreground"
	rowTenfold    row = "tenfold"
	rowCrash      row = "crash"
	rowMillion    row = "million"
	rowLink       row = "link"
	rowOperations row = "operations"
	rowMount      row = "mount"
	rowIdle       row = "idle"
	rowStatus     row = "status"
	rowStream     row = "stream"
	rowReindex    row = "reindex"
	rowJournal    row = "journal"
	rowClones     row = "clones"
)

var (
	plainRows = []row{rowWrite, rowRead, rowDirect, rowRandom, rowFsync, rowUnpack, rowList, rowRemove}
	mainRows  = slices.Concat(plainRows, []row{rowDegraded, rowRebuild, rowForeground})
	scaleRows = []row{rowTenfold, rowCrash, rowMillion, rowLink}
	limitRows = []row{rowOperations, rowMount, rowIdle, rowStatus, rowStream, rowReindex, rowJournal, rowClones}
)

func parseRows(list string) ([]row, error) {
	var rows []row
	known := slices.Concat(mainRows, scaleRows, limitRows)
	for word := range strings.SplitSeq(list, ",") {
		switch {
		case word == "main":
			rows = append(rows, mainRows...)
		case word == "scale":
			rows = append(rows, scaleRows...)
		case word == "limits":
			rows = append(rows, limitRows...)
		case slices.Contains(known, row(word)):
			rows = append(rows, row(word))
		default:
			return nil, fmt.Errorf("unknown row %q; choose from main,scale,limits,%s", word, join(known))
		}
	}
	return rows, nil
}

// load is how much a series stores.
type load struct {
	Bytes     int64 `json:"bytes"`
	Files     int   `json:"files"`
	Vast      vast  `json:"vast"`
	Snapshots int   `json:"snapshots,omitempty"`
}

// A step is one measurement, on a mount of its own.
type step struct {
	// name starts the names of the step's metrics.
	name string
	row  row
	// stores says that later steps need what this one leaves.
	stores bool
	// unpacks says that it needs the archive.
	unpacks bool
	// before and after run with nothing mounted.
	before, after func(context.Context, *session) error
	measure       func(context.Context, *session) (readings, error)
}

// A series is steps that share one formatted system.
type series struct {
	load  load
	long  bool
	steps []step
	// recipe is nil for a volume that starts empty.
	recipe *recipe
}

// choose returns the steps that measure rows on sys, and those they build on.
func (s series) choose(rows []row, sys system) []step {
	var chosen []step
	for _, st := range slices.Backward(s.steps) {
		if slices.Contains(sys.rows, st.row) && (slices.Contains(rows, st.row) || st.stores && len(chosen) > 0) {
			chosen = append(chosen, st)
		}
	}
	slices.Reverse(chosen)
	return chosen
}

// mainSeries keeps small files apart from the large one, so that a rebuild
// finds the same data on every system and no garbage.
func mainSeries(l load) []series {
	return []series{
		{load: l, steps: []step{
			{name: "write", row: rowWrite, stores: true, measure: writeLarge},
			{name: "read", row: rowRead, measure: readLarge},
			{name: "direct", row: rowDirect, measure: readLargeDirect},
			{name: "random", row: rowRandom, measure: readRandom},
			{name: "degraded", row: rowDegraded, before: loseDisk, measure: readLarge},
			{name: "rebuild", row: rowRebuild, before: loseDisk, measure: rebuildIdle},
			{name: "foreground", row: rowForeground, before: loseDisk, measure: readDuringRebuild},
		}},
		{load: l, steps: []step{
			{name: "fsync", row: rowFsync, measure: appendSynced},
			{name: "unpack", row: rowUnpack, stores: true, unpacks: true, measure: unpackTree},
			{name: "list", row: rowList, measure: listTree},
			{name: "remove", row: rowRemove, measure: removeTree},
		}},
	}
}

func scaleSeries(l load) []series {
	files := func(name string, count int) series {
		return series{load: load{Files: count}, long: true, steps: []step{
			{name: name + "-create", row: rowMillion, measure: createMany},
			{name: name + "-list", row: rowMillion, measure: listMany},
			{name: name + "-reindex", row: rowMillion, before: deleteIndex, measure: findLastFile},
			{name: name + "-remove", row: rowMillion, measure: removeTree},
		}}
	}
	return []series{
		{load: load{Bytes: 10 * l.Bytes}, long: true, steps: []step{
			{name: "tenfold-write", row: rowTenfold, stores: true, measure: writeLarge},
			{name: "tenfold-read", row: rowTenfold, measure: readLarge},
			{name: "tenfold-direct", row: rowTenfold, measure: readLargeDirect},
			{name: "crash", row: rowCrash, unpacks: true, before: crash, measure: readRandom},
		}},
		files("tenth", l.Files/10),
		files("million", l.Files),
		{load: load{Bytes: l.Bytes / 4}, steps: []step{
			{name: "link-write", row: rowLink, measure: writeLarge},
			{name: "link-rebuild", row: rowLink, before: loseDisk, measure: rebuildIdle},
		}},
	}
}
