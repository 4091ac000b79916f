package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/test/bench/populate"
)

const (
	// vastDiskBytes is enough to get the largest shards, which at 4+2 make vastSegmentBytes.
	vastDiskBytes    = 4224 * gib
	vastSegmentBytes = 4 * 256 * mib
	// smallSegmentBytes goes with disks from 2 to 512 GiB.
	smallSegmentBytes = 4 * 32 * mib
)

// vast is the size of the volumes on which the limits of scale are measured.
type vast struct {
	Files  int   `json:"files"`
	Bytes  int64 `json:"bytes"`
	Clones int   `json:"clones"`
}

// setSize completes v, and checks it.
func (v *vast) setSize(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes > 1<<60 {
		return fmt.Errorf("-volume-size %q: give a size such as 100TB", text)
	}
	if v.Bytes = int64(bytes); v.Files < 10_000 || v.Clones < 1 {
		return errors.New("-volume-files must be at least 10000, and -clones at least 1")
	}
	if err := cmp.Or(v.stock(1).Check(), v.stock(10).Check()); err != nil {
		return fmt.Errorf("%w; change -volume-files or -volume-size", err)
	}
	return nil
}

// stock is one part in so many of the whole.
func (v vast) stock(parts int) populate.Stock {
	segments := (v.Bytes/int64(parts) + vastSegmentBytes - 1) / vastSegmentBytes
	return populate.Stock{Files: v.Files / parts, Segments: int(segments), SegmentBytes: vastSegmentBytes}
}

// operations is the number of each kind that is timed, on both sizes of volume.
func (v vast) operations() int { return v.Files / 100 }

// journalDiskBytes makes a hundredth of a disk about ten checkpoints of a tenth of the
// files. On larger disks a hundredth is plenty of room, and the row would show nothing.
func (v vast) journalDiskBytes() int64 { return max(16*gib, int64(v.Files/10)*(64<<10)) }

func limitSeries(l load) []series {
	v := l.Vast
	made := func(name string, stock populate.Stock, steps ...step) series {
		return series{load: l, long: true, steps: steps, recipe: &recipe{
			name: fmt.Sprintf("%s-%d-%d", name, stock.Files, stock.Segments), diskBytes: vastDiskBytes, stock: stock, fill: fillStock,
		}}
	}
	operations := func(size string) []step {
		return []step{
			{name: size + "-lookup", row: rowOperations, measure: lookUpScattered},
			{name: size + "-create", row: rowOperations, measure: createScattered},
			{name: size + "-delete", row: rowOperations, measure: deleteScattered},
		}
	}
	journal := func(name string, full bool) series {
		stock := populate.Stock{Files: v.Files / 10, Segments: 1 + v.Files/100_000, SegmentBytes: smallSegmentBytes}
		s := made(name, stock, step{name: name, row: rowJournal, measure: changeAttributes})
		if s.recipe.diskBytes = v.journalDiskBytes(); full {
			s.recipe.fill = crowdThenFill
		}
		return s
	}
	clones := func(name string, shared int) series {
		return series{load: l, long: true, steps: []step{{name: name, row: rowClones, measure: moveClonedRange}}, recipe: &recipe{
			name: fmt.Sprintf("%s-%d", name, v.Clones), diskBytes: 16 * gib, fill: fillClones(shared),
		}}
	}
	return []series{
		made("lesser", v.stock(10), operations("lesser")...),
		made("vast", v.stock(1), append(operations("vast"),
			step{name: "vast-mount", row: rowMount, measure: weighMetadata},
			step{name: "vast-idle", row: rowIdle, measure: watchIdle},
			step{name: "vast-status", row: rowStatus, measure: askHealthy},
			step{name: "vast-damaged", row: rowStatus, before: damageFiles, measure: askDamaged},
			step{name: "vast-stream", row: rowStream, measure: streamLarge},
			step{name: "vast-crash", row: rowMount, before: crashWithIndexBehind, measure: findSurvivor},
			step{name: "vast-reindex", row: rowReindex, before: deleteIndex, measure: findStock},
		)...),
		journal("journal-empty", false), journal("journal-full", true),
		clones("one-clone", 1), clones("clones", v.Clones),
	}
}

func limitLines(l load) []line {
	v := l.Vast
	var steps []string
	for _, st := range limitSeries(l)[1].steps {
		steps = append(steps, st.name)
	}
	at := fmt.Sprintf(" at %s files and %s", humanize.Comma(int64(v.Files)), humanize.Bytes(uint64(v.Bytes)))
	each := func(verb string) line {
		return newLine(verb, "µs each", figure{seconds, []string{"vast-" + verb}, v.operations()}).
			own(atMost, 1.5, figure{seconds, []string{"lesser-" + verb}, v.operations()}, "at a tenth")
	}
	const stream = "vast-stream"
	move := func(what, unit string, q quantity) line {
		return newLine(fmt.Sprintf("move a range that has %s clones: %s", humanize.Comma(int64(v.Clones)), what), unit, of(q, "clones")).
			own(atMost, 2, of(q, "one-clone"), "with one")
	}
	return []line{
		newLine("peak daemon memory"+at, "MiB", of(memoryMiB, slices.DeleteFunc(steps, func(step string) bool { return step == stream })...)).under(memoryLimitMiB),
		newLine("the same while a file streams", "MiB", of(memoryMiB, stream)).under(driveMemoryMiB),
		each("create"), each("lookup"), each("delete"),
		newLine("idle CPU", "% of a core", of(corePercent, "vast-idle")).under(0.5),
		newLine("idle I/O to the disks", "requests", of(requests, "vast-idle")).under(0),
		newLine("status", "seconds", of(seconds, "vast-status")).under(1),
		newLine("status with damaged files", "seconds", of(seconds, "vast-damaged")).under(1),
		newLine("clean mount", "seconds", of(mountSeconds, "vast-mount", "vast-idle", "vast-status")).under(2),
		newLine("mount after a crash", "seconds", of(mountSeconds, "vast-crash")).under(10),
		newLine("written for a change of 4 KiB, disks 99% full", "KiB a disk", of(writtenKiB, "journal-full")).
			own(atMost, 2, of(writtenKiB, "journal-empty"), "on empty disks"),
		move("time", "ms", milliseconds), move("written", "MiB", writtenMiB),
		newLine("rebuild the index", "seconds", of(seconds, "vast-reindex")),
		newLine("size of the state directory", "MiB", of(stateMiB, "vast-mount")),
		newLine("size of a checkpoint", "MiB", of(checkpointMiB, "vast-mount")),
		newLine("space that the journal takes on each disk", "MiB", of(journalMiB, "vast-mount")),
	}
}
