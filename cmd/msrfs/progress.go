package main

import (
	"fmt"
	"io"
	"time"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// logInterval spaces the lines of progress that go to a file or a pipe.
const logInterval = 10 * time.Second

// progress keeps one line up to date on a terminal, and elsewhere prints one
// now and then.
type progress struct {
	out   io.Writer
	shown time.Time
}

func newProgress(out io.Writer) *progress { return &progress{out: out} }

func (p *progress) show(work []report.Work) {
	if len(work) == 0 {
		p.clear()
		return
	}
	if columns := terminalColumns(p.out); columns > 0 {
		line := render.Progress(work[0])
		for _, next := range work[1:] {
			line += "; then " + string(next.Kind)
		}
		// A line that wraps cannot be redrawn.
		fmt.Fprint(p.out, clearLine, line[:min(len(line), columns-1)])
		p.shown = time.Now()
	} else if time.Since(p.shown) >= logInterval {
		for _, w := range work {
			fmt.Fprintln(p.out, render.Progress(w))
		}
		p.shown = time.Now()
	}
}

func (p *progress) clear() {
	if !p.shown.IsZero() && terminalColumns(p.out) > 0 {
		fmt.Fprint(p.out, clearLine)
	}
}

// estimate describes work that has gone at an even pace since it started.
func estimate(kind report.WorkKind, start time.Time, doneBytes, totalBytes int64) report.Work {
	work := report.Work{Kind: kind, DoneBytes: doneBytes, TotalBytes: max(doneBytes, totalBytes)}
	if doneBytes > 0 && time.Since(start) >= time.Second {
		work.SecondsLeft = int64(time.Since(start).Seconds() * float64(work.TotalBytes-doneBytes) / float64(doneBytes))
	}
	return work
}
