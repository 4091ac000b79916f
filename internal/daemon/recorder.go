package daemon

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	// savePause spaces out the rewrites of the history during a flood of events.
	savePause = 250 * time.Millisecond
	// finishGrace bounds each wait at the end: for the hook, the history and the log.
	finishGrace = 10 * time.Second
)

// recorder carries events to the log, the history's file and the hook. The log
// and the history fill in memory until the volume has opened, or failed to.
type recorder struct {
	history *admin.History
	log     *slog.Logger

	lines   logQueue
	mirror  io.Writer
	ending  chan struct{}
	stopLog chan struct{}

	hookContext context.Context
	killHook    context.CancelFunc

	hook, saver, logger sync.WaitGroup
}

func newRecorder(mirror io.Writer) *recorder {
	r := &recorder{
		history: admin.NewHistory(), lines: make(logQueue, maxQueuedLines), mirror: mirror,
		ending: make(chan struct{}), stopLog: make(chan struct{}),
	}
	r.log = slog.New(slog.NewTextHandler(r.lines, nil))
	r.hookContext, r.killHook = context.WithCancel(context.Background())
	return r
}

func (r *recorder) start(state *stateDir, subject admin.Subject) {
	r.history.Introduce(subject)
	r.history.Load(state.eventsPath())
	r.logger.Go(func() { r.lines.drain(state.logPath(), r.mirror, r.stopLog) })
	r.saver.Go(func() {
		r.history.Follow(context.Background(), func(events []report.Event) {
			for _, event := range events {
				r.logEvent(event)
			}
			if err := r.history.Save(state.eventsPath()); err != nil {
				r.log.Warn("the event history was not saved", "error", err)
			}
			select {
			case <-time.After(savePause):
			case <-r.ending:
			}
		})
	})
}

func (r *recorder) logEvent(event report.Event) {
	log := r.log.With("event", event.Kind)
	if event.Disk != "" {
		log = log.With("disk", event.Disk)
	}
	log.Info(event.Message)
}

func (r *recorder) runHook(hook admin.Hook) {
	r.hook.Go(func() { hook.Run(r.hookContext, r.history) })
}

// close lets the last events reach their places.
func (r *recorder) close() {
	r.history.Close()
	close(r.ending)
	waitUpTo(finishGrace, &r.saver)
	waitUpTo(finishGrace, &r.hook)
	r.killHook()
	waitUpTo(finishGrace, &r.hook)
	close(r.stopLog)
	waitUpTo(finishGrace, &r.logger)
}

func waitUpTo(limit time.Duration, group *sync.WaitGroup) {
	finished := make(chan struct{})
	go func() {
		group.Wait()
		close(finished)
	}()
	select {
	case <-finished:
	case <-time.After(limit):
	}
}
