package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The rows of "bench features".
const (
	rowSpace          row = "space"
	rowIncompressible row = "incompressible"
	rowSealedStream   row = "encrypted-stream"
	rowSealedSmall    row = "encrypted-small"
	rowSnapshot       row = "snapshot"
	rowHistory        row = "history"
	rowIncremental    row = "incremental"
	rowMoved          row = "moved"
	rowFull           row = "full"
)

var (
	featureRows = []row{rowSpace, rowIncompressible, rowSealedStream, rowSealedSmall, rowSnapshot, rowHistory, rowIncremental, rowMoved, rowFull}

	featureGroups = map[string][]row{
		"all":         featureRows,
		"compression": {rowSpace, rowIncompressible},
		"encryption":  {rowSealedStream, rowSealedSmall},
		"snapshots":   {rowSnapshot, rowHistory},
		"backup":      {rowIncremental, rowMoved, rowFull},
	}
)

func featureSystem(name, title, program string, d driver) system {
	_, onDevices := d.(btrfs)
	return system{name: name, title: title, program: program, onExt4: !onDevices, dataDisks: 4, rows: featureRows, driver: d}
}

const code42 = "--data 4 --parity 2"

var (
	plainMsrfs     = featureSystem("plain", "msrfs", "", msrfs{code: code42})
	zstdMsrfs      = featureSystem("zstd", "msrfs, zstd", "", msrfs{code: code42, compressed: true})
	encryptedMsrfs = featureSystem("encrypted", "msrfs, encrypted", "", msrfs{code: code42, encrypted: true})
	snapshotMsrfs  = featureSystem("snapshots", "with snapshots", "", msrfs{code: code42})
	changedMsrfs   = featureSystem("changed", "with none", "", msrfs{code: code42})
	pairedMsrfs    = featureSystem("paired", "msrfs", "", paired{msrfs{code: code42}})
	zstdBtrfs      = featureSystem("btrfs-zstd", "btrfs, zstd", "btrfs", btrfs{options: []string{"compress=zstd"}})
	ext4Gocryptfs  = featureSystem("gocryptfs", "gocryptfs", "gocryptfs", gocryptfs{})
)

func parseFeatureOptions(args []string) (o options, err error) {
	const groups = "all,compression,encryption,snapshots,backup"
	flags := flag.NewFlagSet("bench features", flag.ExitOnError)
	rows := flags.String("rows", "all", "what to measure: the groups "+groups+", or the rows "+join(featureRows))
	size := flags.String("size", "1GiB", "size of the large file")
	flags.IntVar(&o.load.Files, "files", 1_000_000, "number of files in the snapshot and incremental rows")
	flags.IntVar(&o.load.Snapshots, "snapshots", 1000, "number of snapshots in the history row")
	flags.IntVar(&o.rounds, "rounds", 3, "runs of each timed row; 0 only reports on -results")
	o.addCommonFlags(flags, 5*time.Minute)
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	}
	if o.rounds < 0 || o.load.Files < 10*editedFiles || o.load.Snapshots < 1 || o.limit <= 0 {
		return o, fmt.Errorf("-rounds must be at least 0, -files at least %d, and -snapshots and -limit above 0", 10*editedFiles)
	}
	for word := range strings.SplitSeq(*rows, ",") {
		if o.rows = append(o.rows, featureGroups[word]...); slices.Contains(featureRows, row(word)) {
			o.rows = append(o.rows, row(word))
		} else if featureGroups[word] == nil {
			return o, fmt.Errorf("unknown row %q; choose from %s,%s", word, groups, join(featureRows))
		}
	}
	o.load.Bytes, err = parseSize(*size)
	return o, err
}

// featureJobs runs the systems that are compared one straight after another, and starts each round with the next.
func featureJobs(o options) (jobs []job) {
	add := func(rounds int, l load, compared []system, steps ...step) {
		for round := 1; round <= rounds; round++ {
			for _, sys := range inTurn(compared, round, false) {
				s := series{load: l, steps: steps}
				if s.steps = s.choose(o.rows, sys); len(s.steps) > 0 {
					jobs = append(jobs, job{round, sys, s, o.rows})
				}
			}
		}
	}
	add(1, load{}, []system{plainMsrfs, zstdMsrfs, zstdBtrfs}, step{name: "space", row: rowSpace, unpacks: true, measure: weighTree})
	add(o.rounds, o.load, []system{plainMsrfs, zstdMsrfs},
		step{name: "noise-write", row: rowIncompressible, measure: writeLarge},
		step{name: "noise-read", row: rowIncompressible, measure: readLarge})
	add(o.rounds, o.load, []system{plainMsrfs, encryptedMsrfs, ext4Gocryptfs},
		step{name: "write", row: rowSealedStream, stores: true, measure: writeLarge},
		step{name: "read", row: rowSealedStream, measure: readLarge},
		step{name: "random", row: rowSealedSmall, measure: readRandom},
		step{name: "fsync", row: rowSealedSmall, measure: appendSynced})
	add(o.rounds, o.load, []system{changedMsrfs, snapshotMsrfs}, historySteps()...)

	pair := []system{pairedMsrfs}
	add(o.rounds, o.load, pair,
		step{name: "write", row: rowFull, measure: writeLarge},
		step{name: "full", row: rowFull, measure: replicateLarge})
	add(1, load{Bytes: max(o.load.Bytes/4/mib*mib, 64*mib)}, pair,
		step{name: "reshaped", row: rowMoved, measure: sendAfterReshape},
		step{name: "compacted", row: rowMoved, measure: sendAfterCompaction})
	add(1, load{}, pair, step{name: "snapshot-empty", row: rowSnapshot, measure: timeSnapshots})
	add(1, load{Files: o.load.Files}, pair, slices.Concat(
		[]step{{name: "snapshot-many", row: rowSnapshot, before: fillEmpty, measure: timeSnapshots}},
		[]step{{name: "first", row: rowIncremental, before: fillEmpty, measure: replicateMany}},
		slices.Repeat([]step{{name: "incremental", row: rowIncremental, before: aside("edit", editFiles), measure: replicateMany}}, o.rounds),
		// rsync comes last, since the target is no replica after it.
		[]step{{name: "rsync", row: rowIncremental, before: aside("edit", editFiles), measure: rsyncMany}})...)
	return jobs
}

// benchmarkFeatures reports on whatever was measured, also after a failure.
func benchmarkFeatures(ctx context.Context, o options) error {
	r, err := gather(ctx, o, featureJobs(o))
	if r == nil || len(r.Samples) == 0 {
		return cmp.Or(err, errors.New("nothing was measured; check -rounds and -results"))
	}
	fmt.Print(featureMarkdown(r))
	return err
}
