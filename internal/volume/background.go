package volume

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/work"
)

const (
	tickInterval = time.Second
)

func (v *Volume) runTimer(ctx context.Context) {
	timer := time.NewTicker(tickInterval)
	defer timer.Stop()
	// Keeping house can wait on a hung disk, and must not keep the others from being watched.
	housekeeping := make(chan struct{})
	defer close(housekeeping)
	v.background.Go(func() {
		for range housekeeping {
			// The looks that were just started are most likely over by then.
			time.Sleep(tickInterval / 20)
			v.keepHouse()
			v.scheduler.Refresh()
		}
	})
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		v.pool.Glance()
		select {
		case housekeeping <- struct{}{}:
		default:
		}
	}
}

// Tick looks at the disks and plans the work that is due, as the timer would.
func (v *Volume) Tick() {
	v.pool.Look()
	v.keepHouse()
	v.scheduler.Replan()
}

// Step does one piece of background work, and reports whether there was any.
func (v *Volume) Step() (worked bool) {
	if v.options.Manual && !v.options.ReadOnly {
		if err := v.store.Maintain(); err != nil {
			v.workFailed(err)
		}
	}
	worked, _ = v.scheduler.Step()
	return worked
}

// Wait looks at the disks afresh, and returns when no work is due or none can be done.
// The open segment is closed, so the shards stay as they are until the next write.
func (v *Volume) Wait(ctx context.Context) error {
	v.suspects.AllDisks()
	v.scheduler.Retry()
	v.Tick()
	if !v.writable() {
		return nil
	}
	// A failed commit shows in the status, which is where callers look next.
	_ = v.log.Flush()
	err := v.scheduler.Drain(ctx)
	if err == nil {
		_ = v.log.Flush()
		_ = v.space.GiveBack() // compaction may be waiting for that room
		v.Tick()
		err = v.scheduler.Drain(ctx)
	}
	if err == nil {
		_ = v.space.GiveBack() // failing costs only room, and a failed commit shows as above
		v.space.Rest()
	}
	return err
}

func (v *Volume) writable() bool { return v.pool.Writable() == nil }

func (v *Volume) keepHouse() {
	if !v.admit.MayRecord() {
		return
	}
	// Failures here are failed commits, which the status shows. The next tick tries again.
	_ = v.pool.Save()
	_ = v.scrubber.StartIfDue(cmp.Or(v.options.ScrubEvery, defaultScrubEvery))
}

func (v *Volume) plan() (jobs []work.Job, generation uint64) {
	v.repairer.Survey()
	view, segments := v.pool.View(), v.catalog.Snapshot().List()
	undecodable := slices.ContainsFunc(segments, func(s catalog.Segment) bool {
		return s.Margin(view.Online) < 0 && len(v.damagedIn(view, s.Info)) > 0
	})
	if !v.undecodable.Swap(undecodable) && undecodable {
		v.options.Notify(report.EventDataDamaged, "", "more disks are absent than the code survives; `msrfs status` names the files that cannot be read")
	}
	if !v.writable() {
		return nil, view.Generation
	}
	jobs = append(v.repairer.Plan(view, segments), v.scrubber.Plan(segments)...)
	if !v.admit.MayDestroy() {
		return jobs, view.Generation
	}
	first := len(jobs)
	if !v.reaped.Load() {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "reap"}, Rank: work.RankSweep, Run: v.reap})
	}
	reclaiming, err := v.reclaimer.Plan(view, segments, false)
	if err != nil {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "reclaim"}, Run: func(context.Context) error { return err }})
	}
	jobs = append(jobs, reclaiming...)
	for i := first; i < len(jobs); i++ {
		jobs[i].Run = v.whileMayDestroy(jobs[i].Run)
	}
	return jobs, view.Generation
}

// whileMayDestroy has a job do nothing if disks have left since it was planned.
func (v *Volume) whileMayDestroy(run func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		if !v.admit.MayDestroy() {
			return nil
		}
		return run(ctx)
	}
}

func (v *Volume) reap(context.Context) error {
	err := v.tree.ReapOrphans()
	v.reaped.Store(err == nil)
	return err
}

func (v *Volume) workStarted(kind report.WorkKind) {
	if kind == report.WorkRebuild {
		v.options.Notify(report.EventRebuildStarted, "", "a rebuild has started")
	}
}

// workEnded is also told of work that stopped being due since a disk went away,
// which is no success.
func (v *Volume) workEnded(kind report.WorkKind) {
	if !v.writable() {
		return
	}
	view := v.pool.View()
	switch kind {
	case report.WorkRebuild:
		if survey(view, v.catalog.Snapshot().List()).reduced {
			v.options.Notify(report.EventRebuildFinished, "", "the rebuild has done what it can, and redundancy is still reduced; see `msrfs status`")
		} else {
			v.options.Notify(report.EventRebuildFinished, "", "the rebuild has finished, and redundancy is whole")
		}
	case report.WorkReshape:
		v.options.Notify(report.EventReshapeFinished, "", "every segment now has the code "+view.Code.String())
	}
}

func (v *Volume) workFailed(err error) {
	v.options.Notify(report.EventWorkFailed, "", err.Error())
}
