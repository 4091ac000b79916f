package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/spindle"
)

const (
	probeBytes  = 256 * mib
	randomReads = 128
	// tolerance is how far a probe may be from what is expected of it.
	tolerance = 0.1
)

// A probe is plain direct I/O on one drive, whose cost is known.
type probe struct {
	name, label string
	// expected is a multiple of the transfer time.
	expected float64
	writes   bool
	manner   manner
}

func probes() []probe {
	random := specimen{bytes: probeBytes}.shuffled(blockBytes)
	random.order = random.order[:randomReads]
	all := []probe{
		{name: "sync64", label: "write a preallocated file, sync every 64 MiB", expected: 1.15, writes: true, manner: manner{callBytes: mib, callsPerSync: 64}},
		{name: "sync16", label: "the same, every 16 MiB", expected: 1.29, writes: true, manner: manner{callBytes: mib, callsPerSync: 16}},
		{name: "overwrite", label: "overwrite it in order", expected: 1, writes: true, manner: streaming},
		{name: "sequential", label: "read it in order", expected: 1, manner: streaming},
		{name: "random", label: "read 4 KiB at random, a seek each", expected: 1 + spindle.SeekTime.Seconds()/spindle.Transfer(blockBytes).Seconds(), manner: random},
	}
	for _, skip := range []struct {
		runMiB   int
		expected float64
	}{{16, 1.10}, {8, 1.20}, {4, 1.39}, {1, 2}} {
		m := streaming
		for place := range probeBytes / mib {
			if place/skip.runMiB%2 == 0 {
				m.order = append(m.order, place)
			}
		}
		all = append(all, probe{name: fmt.Sprint("skip", skip.runMiB), label: fmt.Sprintf("read every other run of %d MiB", skip.runMiB), expected: skip.expected, manner: m})
	}
	return all
}

func (p probe) step() step {
	return step{name: "model-" + p.name, row: rowModel, measure: p.measure}
}

func (p probe) measure(ctx context.Context, s *session) (readings, error) {
	f, work := specimen{path: s.path("probe"), bytes: probeBytes}, specimen.read
	if p.writes {
		work = specimen.write
	}
	if p.writes && p.manner.callsPerSync > 0 {
		err := withFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, func(file *os.File) error {
			return errors.Join(os.NewSyscallError("fallocate", unix.Fallocate(int(file.Fd()), 0, 0, f.bytes)), file.Sync())
		})
		if err != nil {
			return nil, err
		}
	}
	p.manner.flags = unix.O_DIRECT
	e, err := s.meter(rowModel, f.bytes, func() error { return work(f, ctx, p.manner) })
	if err != nil {
		return nil, err
	}
	if p.manner.order != nil {
		return e.against(int64(len(p.manner.order)) * p.manner.callBytes), nil
	}
	return e.against(f.bytes), nil
}

// modelTable also fails if a probe is far from what is expected of it.
func modelTable(r *results) (text string, err error) {
	for _, p := range probes() {
		got := r.latest(nameBare, p.step().name)
		if got == nil {
			continue
		}
		near := math.Abs(got[overLimit]/p.expected-1) <= tolerance
		if !near {
			err = errors.Join(err, fmt.Errorf("the model is off: %q took %s times its transfer time, and should take %s", p.label, number(got[overLimit]), number(p.expected)))
		}
		text += tableRow(p.label, number(got[overLimit]), number(p.expected), outcome(near), number(got[overBusy]), count(got[seeks]))
	}
	if text == "" {
		return "", nil
	}
	return "\n" + tableRow("the model, with O_DIRECT on one ext4 drive", "busy ÷ transfer time", "expected", fmt.Sprintf("within %g%%", 100*tolerance), "elapsed ÷ busy", "seeks") +
		tableRow("---", "--:", "--:", "---", "--:", "--:") + text, err
}
