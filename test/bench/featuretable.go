package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// A comparison is a table: some lines, and the systems that are its columns.
type comparison struct {
	columns []system
	lines   []line
}

func (s system) line(label, unit string, q quantity, step string) line {
	return line{subject: s.name, label: label, unit: unit, figure: of(q, step)}
}

func featureMarkdown(r *results) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Measured on %s. msrfs is at 4+2.\n", r.Machine)
	for _, c := range featureComparisons(r.Load) {
		text.WriteString(tableOf(r, c.columns, c.lines))
	}
	return text.String()
}

func featureComparisons(l load) []comparison {
	return []comparison{
		{[]system{zstdMsrfs, plainMsrfs, zstdBtrfs}, compressionLines(l)},
		{[]system{encryptedMsrfs, plainMsrfs, ext4Gocryptfs}, encryptionLines(l)},
		{[]system{snapshotMsrfs, changedMsrfs}, historyLines(l)},
		{[]system{pairedMsrfs}, backupLines(l)},
	}
}

func compressionLines(l load) []line {
	space := func(when string, q quantity) line {
		return zstdMsrfs.line("space for the Go source tree, "+when, "MiB", q, "space").
			peer(atMost, 0.35, plainMsrfs.name).peer(atMost, 1, zstdBtrfs.name)
	}
	speed := func(label, step string) line {
		return zstdMsrfs.line(label+sizeName(l.Bytes)+", incompressible", "MiB/s", mibPerSecond, step).peer(atLeast, 0.9, plainMsrfs.name)
	}
	return []line{
		space("straight after the copy", copiedMiB), space("after `msrfs wait`", restedMiB),
		zstdMsrfs.line("… of which data and parity", "MiB", dataMiB, "space"),
		zstdMsrfs.line("set aside besides, for the journal and ballast", "MiB", reservedMiB, "space"),
		speed("write ", "noise-write"), speed("cold read of ", "noise-read"),
	}
}

func encryptionLines(l load) []line {
	stream := func(label, step string) line {
		return encryptedMsrfs.line(label+sizeName(l.Bytes), "MiB/s", mibPerSecond, step).
			peer(atLeast, 0.75, plainMsrfs.name).peer(atLeast, 1.5, ext4Gocryptfs.name)
	}
	small := func(label, step string) line {
		return encryptedMsrfs.line(label, "per second", perSecond, step).peer(atLeast, 0.7, plainMsrfs.name)
	}
	return []line{stream("write ", "write"), stream("cold read of ", "read"), small("cold 4 KiB random reads", "random"), small("4 KiB write and fsync", "fsync")}
}

// historyLines are the main lines that measure work, each with another target.
func historyLines(l load) []line {
	lines := slices.DeleteFunc(mainLines(l), func(main line) bool { return main.figure.quantity == memoryMiB })
	for i, main := range lines {
		goal := target{asFast, 0.85, changedMsrfs.name, main.figure, "with none"}
		if main.figure.quantity.isRate() {
			goal.relation = atLeast
		} else if main.figure.quantity == readsPerByte {
			goal.relation, goal.bound = atMost, 1.17
		}
		lines[i].subject, lines[i].targets = snapshotMsrfs.name, []target{goal}
	}
	return append(lines,
		snapshotMsrfs.line("cold read from the oldest of "+humanize.Comma(int64(l.Snapshots))+" snapshots", "MiB/s", mibPerSecond, "oldest").
			own(atLeast, 0.8, of(mibPerSecond, "read"), "live"))
}

func backupLines(l load) []line {
	files := humanize.Comma(int64(l.Files)) + " files"
	s := pairedMsrfs
	return []line{
		s.line("create a snapshot of an empty volume", "ms", milliseconds, "snapshot-empty"),
		s.line("… of "+files, "ms", milliseconds, "snapshot-many").own(atMost, 1.5, of(milliseconds, "snapshot-empty"), "empty"),
		s.line("the first replicate of "+files, "seconds", seconds, "first"),
		s.line(fmt.Sprintf("rsync -a of %d changed files among them", editedFiles), "seconds", seconds, "rsync"),
		s.line("replicate of as many", "seconds", seconds, "incremental").own(asFast, 20, of(seconds, "rsync"), "rsync"),
		s.line("the stream after a reshape", "KiB", streamKiB, "reshaped").under(64),
		s.line("the stream after a compaction", "KiB", streamKiB, "compacted").under(64),
		s.line("write "+sizeName(l.Bytes), "MiB/s", mibPerSecond, "write"),
		s.line("a full replicate of it", "MiB/s", mibPerSecond, "full").own(atLeast, 0.7, of(mibPerSecond, "write"), "the write"),
	}
}
