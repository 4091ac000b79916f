package main

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// A line of a table is a figure and what one system should reach in it.
type line struct {
	subject string
	label   string
	unit    string
	figure  figure
	targets []target
}

// A relation says how a figure is held against a target's bound.
type relation int

const (
	atLeast relation = iota // figure ÷ base ≥ bound
	atMost                  // figure ÷ base ≤ bound
	asFast                  // base ÷ figure ≥ bound, for times
)

// A target bounds the ratio to a base. With no system, it bounds the figure.
type target struct {
	relation relation
	bound    float64
	system   string
	base     figure
	baseName string
}

// peer completes a line with targets against the same figure of other systems.
func (l line) peer(rel relation, bound float64, system string) line {
	l.targets = append(l.targets, target{rel, bound, system, l.figure, system})
	return l
}

func (l line) own(rel relation, bound float64, base figure, name string) line {
	l.targets = append(l.targets, target{rel, bound, l.subject, base, name})
	return l
}

func (l line) under(bound float64) line {
	l.targets = append(l.targets, target{relation: atMost, bound: bound})
	return l
}

func newLine(label, unit string, f figure) line {
	return line{subject: nameMsrfs, label: label, unit: unit, figure: f}
}

const memoryLimitMiB = 512

func sizeName(bytes int64) string {
	if bytes%gib == 0 {
		return fmt.Sprint(bytes/gib, " GiB")
	}
	return fmt.Sprint(bytes/mib, " MiB")
}

// comparedLines are those that other systems have too. The chart shows them.
func comparedLines(l load) []line {
	size := sizeName(l.Bytes)
	read := of(mibPerSecond, "read")
	return []line{
		newLine("write "+size, "MiB/s", of(mibPerSecond, "write")).peer(atLeast, 1.3, nameBtrfs),
		newLine("cold read of "+size, "MiB/s", read).peer(atLeast, 0.9, nameBtrfs).peer(atLeast, 3, nameMergerfs),
		newLine("cold read with a disk missing", "MiB/s", of(mibPerSecond, "degraded")).
			peer(atLeast, 5, nameBtrfs).own(atLeast, 0.6, read, "healthy"),
		newLine("4 KiB write and fsync", "per second", of(perSecond, "fsync")).peer(atLeast, 1.7, nameBtrfs),
		newLine("cold 4 KiB random reads", "per second", of(perSecond, "random")).peer(atLeast, 0.6, nameMergerfs),
		newLine("unpack the Go source tree", "seconds", of(seconds, "unpack")).peer(asFast, 1.5, nameMergerfs),
		newLine("cold ls -lR of the tree", "seconds", of(seconds, "list")).peer(asFast, 1.5, nameMergerfs),
		newLine("cold rm -r of the tree", "seconds", of(seconds, "remove")).peer(asFast, 1.5, nameMergerfs),
		newLine("rebuild a disk: bytes read", "per rebuilt byte", of(readsPerByte, "rebuild")).peer(atMost, 0.55, nameBtrfs),
		newLine("rebuild a disk: time", "seconds", of(seconds, "rebuild")).peer(asFast, 1, nameBtrfs),
	}
}

func mainLines(l load) []line {
	var steps []string
	for _, s := range mainSeries(l) {
		for _, st := range s.steps {
			steps = append(steps, st.name)
		}
	}
	return append(comparedLines(l),
		newLine("cold read of "+sizeName(l.Bytes)+" with O_DIRECT", "MiB/s", of(mibPerSecond, "direct")),
		newLine("cold read during a rebuild", "MiB/s", of(mibPerSecond, "foreground")).
			own(atLeast, 0.5, of(mibPerSecond, "degraded"), "no rebuild"),
		newLine("peak daemon memory", "MiB", of(memoryMiB, steps...)).under(memoryLimitMiB),
	)
}

// scaleLines take throughput to hold if it loses at most a fifth, and memory to
// be flat if it grows by at most a quarter.
func scaleLines(l load) []line {
	small, large := "at "+sizeName(l.Bytes), sizeName(10*l.Bytes)
	files := humanize.Comma(int64(l.Files)) + " files"
	perFile := func(verb string) line {
		tenth := figure{seconds, []string{"tenth-" + verb}, l.Files / 10}
		return newLine(verb+" "+files, "µs per file", figure{seconds, []string{"million-" + verb}, l.Files}).
			own(atMost, 1.5, tenth, "at a tenth")
	}
	return []line{
		newLine("write "+large, "MiB/s", of(mibPerSecond, "tenfold-write")).own(atLeast, 0.8, of(mibPerSecond, "write"), small),
		newLine("cold read of "+large, "MiB/s", of(mibPerSecond, "tenfold-read")).own(atLeast, 0.8, of(mibPerSecond, "read"), small),
		newLine("the same with O_DIRECT", "MiB/s", of(mibPerSecond, "tenfold-direct")).own(atLeast, 0.8, of(mibPerSecond, "direct"), small),
		newLine("peak daemon memory with "+large, "MiB", of(memoryMiB, "tenfold-write", "tenfold-read")).
			under(memoryLimitMiB).own(atMost, 1.25, of(memoryMiB, "write", "read"), small),
		newLine("clean mount with "+large, "seconds", of(mountSeconds, "tenfold-read")).under(1),
		newLine("mount after a crash with "+large, "seconds", of(mountSeconds, "crash")),
		perFile("create"), perFile("list"), perFile("remove"),
		newLine("peak daemon memory with "+files, "MiB",
			of(memoryMiB, "million-create", "million-list", "million-reindex", "million-remove")).under(memoryLimitMiB),
		newLine("clean mount with "+files, "seconds", of(mountSeconds, "million-list")).under(1),
		newLine("rebuild the index of "+files, "seconds", of(seconds, "million-reindex")),
	}
}

func linkLines(l load) []line {
	label := fmt.Sprintf("rebuild a disk of a volume of %s over a shared %d Mbit/s link", sizeName(l.Bytes/4), linkMbit)
	rebuild := line{subject: nameLinkIA, label: label, unit: "seconds", figure: of(seconds, "link-rebuild")}
	return []line{rebuild.peer(asFast, 1.6, nameLinkRS)}
}

func (t target) String() string {
	switch {
	case t.system == "":
		return fmt.Sprintf("≤ %g", t.bound)
	case t.relation == atMost:
		return fmt.Sprintf("≤ %g× %s", t.bound, t.baseName)
	case t.relation == asFast:
		return fmt.Sprintf("≥ %g× as fast as %s", t.bound, t.baseName)
	default:
		return fmt.Sprintf("≥ %g× %s", t.bound, t.baseName)
	}
}

// judge returns what is held against the bound. known is false if either side
// was not measured.
func (t target) judge(r *results, l line) (ratio float64, met, known bool) {
	ratio, samples := r.value(l.subject, l.figure)
	if samples == 0 {
		return 0, false, false
	}
	if t.system != "" {
		base, samples := r.value(t.system, t.base)
		if samples == 0 {
			return 0, false, false
		}
		ratio /= base
	}
	if t.relation == atMost {
		return ratio, ratio <= t.bound, true
	}
	if t.relation == asFast {
		ratio = 1 / ratio
	}
	return ratio, ratio >= t.bound, true
}
