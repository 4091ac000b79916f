package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// The rows that exist only on modelled drives.
const (
	rowModel     row = "model"
	rowScrub     row = "scrub"
	rowRebuildIA row = "rebuild-ia"
	rowLarge     row = "rebuild-large"
	rowLargeIA   row = "rebuild-large-ia"
	rowLargeRS   row = "rebuild-large-rs"
	rowSpread    row = "spread"
	rowWriters   row = "writers"
	rowReadOne   row = "read-one"
	rowReadFour  row = "read-four"
	rowDelete    row = "delete"
	rowTorrent   row = "torrent"
	rowImage     row = "image"
	rowSlow      row = "rebuild-slow"
	rowSynced    row = "rebuild-synced"
	rowMigrated  row = "rebuild-migrated"
	rowWideClay  row = "wide-clay"
	rowWideRS    row = "wide-rs"
)

var driveRows = []row{
	rowModel, rowWrite, rowRead, rowScrub, rowRebuild, rowDegraded, rowRebuildIA, rowLarge, rowLargeIA, rowLargeRS, rowWriters, rowReadOne, rowReadFour, rowDelete,
	rowTorrent, rowImage, rowSlow, rowSynced, rowMigrated, rowSpread, rowWideClay, rowWideRS,
}

const (
	nameBare   = "bare"
	nameClay   = "clay42"
	nameIA     = "ia33"
	nameRS     = "rs42"
	nameTwelve = "twelve"
	nameClay93 = "clay93"
	nameRS93   = "rs93"

	// spreadTimes the size gives each of twelve drives several shards, which a rebuild needs if it is to spread.
	spreadTimes = 12
	// largeTimes the size shows a rebuild in which taking the new drive in counts for little.
	largeTimes = 4
)

// driveOptions are the flags that only "bench drives" has.
type driveOptions struct {
	bare     bool
	features bool
	lose     int
	pace     int64  // bytes a second
	trace    string // "" for none
}

func parseDriveOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("bench drives", flag.ExitOnError)
	rows := flags.String("rows", join(driveRows), "what to measure")
	size := flags.String("size", "1GiB", "size of the large file; the data of every row follows it")
	pace := flags.String("pace", "16MiB", "bytes that arrive each second in the rebuild-slow row")
	flags.BoolVar(&o.drives.bare, "bare", true, "do the same work on one bare ext4 drive")
	flags.BoolVar(&o.drives.features, "features", false, "measure each row also with compression and encryption; the default rows become "+join(rowsWithBoth))
	flags.IntVar(&o.drives.lose, "lose", victim, "the `drive` to lose, from 0 to 5")
	flags.StringVar(&o.drives.trace, "trace", "", "write each measured request to this `file`")
	flags.StringVar(&o.chart, "chart", "docs/drives.svg", "where to draw the chart of the large rebuilds, or empty for none")
	o.addCommonFlags(flags, 5*time.Minute)
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	}
	if o.drives.features && *rows == join(driveRows) {
		*rows = join(rowsWithBoth)
	}
	bytes, err := humanize.ParseBytes(*pace)
	if o.drives.pace = int64(bytes); err != nil || o.drives.pace <= 0 {
		return o, fmt.Errorf("-pace %q: give a size such as 16MiB", *pace)
	}
	if o.drives.lose < 0 || o.drives.lose >= diskCount || o.limit <= 0 {
		return o, errors.New("-lose must be from 0 to 5, and -limit above 0")
	}
	for word := range strings.SplitSeq(*rows, ",") {
		if !slices.Contains(driveRows, row(word)) {
			return o, fmt.Errorf("unknown row %q; choose from %s", word, join(driveRows))
		}
		if o.rows = append(o.rows, row(word)); row(word) == rowDegraded {
			o.rows = append(o.rows, rowRead) // which it is held against
		}
	}
	if o.load.Bytes, err = parseSize(*size); err != nil || !o.drives.features {
		return o, err
	}
	return o, checkWithBoth(o)
}

func onDrives(name string, drives, dataDisks int, d driver) system {
	return system{name: name, title: name, onExt4: true, drives: drives, dataDisks: dataDisks, rows: driveRows, driver: d}
}

// driveJobs gives each volume the steps that can share it.
func driveJobs(o options) (jobs []job) {
	const clay42 = "--data 4 --parity 2 --code clay"
	size := o.load.Bytes
	add := func(sys system, rows []row, bytes int64, steps ...step) {
		s := series{load: load{Bytes: bytes}, steps: steps}
		if s.steps = s.choose(rows, sys); len(s.steps) > 0 {
			jobs = append(jobs, job{1, sys, s, rows})
		}
	}
	single, clay := onDrives(nameBare, 1, 1, bare{}), onDrives(nameClay, 6, 4, msrfs{code: clay42})
	var checks []step
	for _, p := range probes() {
		checks = append(checks, p.step())
	}
	add(single, o.rows, probeBytes, checks...)

	write, read := writeStep(rowWrite, wholeFile, streaming), readStep(rowRead, wholeFile, nil)
	add(clay, o.rows, size, write, read, step{name: string(rowScrub), row: rowScrub, measure: timeScrub},
		rebuildStep(rowRebuild, replaceVictim), readStep(rowDegraded, wholeFile, loseBusiest))
	ia := onDrives(nameIA, 6, 3, msrfs{code: "--data 3 --parity 3 --code ia"})
	add(ia, o.rows, size, rebuildStep(rowRebuildIA, replaceVictim, storeIn(streaming)))
	add(clay, o.rows, largeTimes*size, rebuildStep(rowLarge, replaceVictim, storeIn(streaming)))
	add(onDrives(nameRS, 6, 4, msrfs{code: "--data 4 --parity 2 --code rs"}), o.rows, largeTimes*size, rebuildStep(rowLargeRS, replaceVictim, storeIn(streaming)))
	add(ia, o.rows, largeTimes*size*3/4, rebuildStep(rowLargeIA, replaceVictim, storeIn(streaming)))

	addShared := func(sys system, rows []row) {
		four := quarters(0, 1, 2, 3)
		add(sys, rows, size, writeStep(rowWriters, four, manner{callBytes: 64 << 10}),
			readStep(rowReadOne, quarters(1), nil), readStep(rowReadFour, four, nil),
			step{name: string(rowDelete), row: rowDelete, measure: timeDeleting, after: aside("after-delete", verify(quarters(0, 2)))})
		add(sys, rows, size/2, readStep(rowTorrent, wholeFile, aside("before-torrent", store(specimen.writeAsTorrent), awaitWork)))
		add(sys, rows, size/2, readStep(rowImage, wholeFile, aside("before-image", store(specimen.writeAsImage), awaitWork)))
	}
	addShared(clay, o.rows)

	add(clay, o.rows, size/2, rebuildStep(rowSlow, replaceVictim, storeIn(manner{callBytes: 64 << 10, bytesPerSecond: o.drives.pace})))
	add(clay, o.rows, size, rebuildStep(rowSynced, replaceVictim, storeIn(manner{callBytes: mib, callsPerSync: 1})))
	upgrade := rebuildStep(rowMigrated, replaceVictim, awaitWork, reshapeTo(clay42))
	upgrade.before = inOrder(byRelease(aside("release", storeIn(streaming))), upgrade.before)
	add(onDrives(nameClay, 6, 4, migrated{msrfs{code: clay42}}), o.rows, size, upgrade)
	add(onDrives(nameTwelve, 12, 4, msrfs{code: clay42}), o.rows, spreadTimes*size, rebuildStep(rowSpread, removeVictim, storeIn(streaming)))
	add(onDrives(nameClay93, 16, 9, msrfs{code: "--data 9 --parity 3 --code clay"}), o.rows, 2*size, rebuildStep(rowWideClay, replaceVictim, storeIn(streaming)))
	add(onDrives(nameRS93, 16, 9, msrfs{code: "--data 9 --parity 3 --code rs"}), o.rows, 2*size, rebuildStep(rowWideRS, replaceVictim, storeIn(streaming)))

	if o.drives.features {
		return withBoth(jobs)
	}
	if o.drives.bare {
		var rows []row
		for _, l := range driveLines(o.load) {
			if slices.Contains(o.rows, l.row) {
				rows = append(rows, l.bare)
			}
		}
		add(single, rows, size, write, read)
		addShared(single, rows)
	}
	return jobs
}

// benchmarkDrives reports on whatever was measured, also after a failure.
func benchmarkDrives(ctx context.Context, o options) error {
	r, err := openResults(o.results)
	if err != nil {
		return err
	}
	if err := r.begin(o.load, describeMachine()); err != nil {
		return err
	}
	if o.drives.trace != "" {
		if err := os.WriteFile(o.drives.trace, []byte(traceHead), 0o644); err != nil {
			return fmt.Errorf("check -trace: %w", err)
		}
	}
	err = measureAll(ctx, o, driveJobs(o), r)
	if len(r.Samples) == 0 {
		return err
	}
	if svg := driveChart(r); svg != "" && o.chart != "" {
		err = errors.Join(err, os.WriteFile(o.chart, []byte(svg), 0o644))
	}
	model, modelErr := modelTable(r)
	fmt.Printf("Measured on modelled drives of 4 TiB, with %s. GOMEMLIMIT is %s.\n%s%s", r.Machine, cmp.Or(os.Getenv("GOMEMLIMIT"), "not set"), model, driveTable(r)+bothTable(r))
	return errors.Join(err, modelErr)
}
