package volume

import (
	"cmp"
	"context"
	"time"

	"github.com/msrfs/msrfs/internal/work"
)

const tickInterval = time.Second

func (v *Volume) workOptions(ctx context.Context) work.Options {
	plan := func() work.Plan { return v.plan(ctx) }
	return work.Options{Plan: plan, Stamp: v.stamp, Room: v.room, Started: v.workStarted, Ended: v.workEnded, Failed: v.workFailed}
}

// startWork makes the first plan, which lists the disks, and starts the timer and the worker.
// Where listing is slow a mount does not wait for it, and the worker makes that plan.
func (v *Volume) startWork(ctx context.Context) {
	if v.options.Manual || !v.repairer.ListsSlowly() {
		v.scheduler.Replan()
	}
	if v.options.Manual {
		return
	}
	v.background.Go(v.scheduler.Run)
	v.background.Go(func() { v.runTimer(ctx) })
	v.background.Go(func() {
		<-ctx.Done()
		v.damage.Close()
	})
}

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
	v.scheduler.Refresh()
}

// planAfresh is Tick for a caller who must not depend on the stamp, or wait out a rest.
func (v *Volume) planAfresh() {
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

// Hurry has the work that waits for files to be left alone count as due, until the next write.
func (v *Volume) Hurry() {
	v.tree.Writes().Hurry()
	v.log.Hurry()
}

// Wait looks at the disks afresh, and returns when no work is due or none can be done.
// The open segments are closed, so the shards stay as they are until the next write.
func (v *Volume) Wait(ctx context.Context) error {
	v.suspects.AllDisks()
	v.scheduler.Retry()
	v.Hurry()
	v.planAfresh()
	if !v.writable() {
		return nil
	}
	// A failed commit shows in the status, which is where callers look next.
	_ = v.log.Flush()
	err := v.scheduler.Drain(ctx)
	if err == nil {
		_ = v.log.Flush()
		_ = v.admit.GiveBack() // compaction may be waiting for that room
		v.planAfresh()
		err = v.scheduler.Drain(ctx)
	}
	if err == nil {
		_ = v.admit.GiveBack() // failing costs only room, and a failed commit shows as above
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
	// A snapshot counts as a change of files, which a side that may have to yield must not make unasked.
	if v.admit.MayDestroy() {
		v.snapshots.Tick(time.Now())
	}
}
