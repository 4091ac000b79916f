package volume

import (
	"context"
	"hash/maphash"
	"math/bits"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/work"
)

// roomBits is how finely the free space is followed: to about one part in 16. Other programs
// change it all the time, and it only decides how eager compaction is.
const roomBits = 5

var stampSeed = maphash.MakeSeed()

// stamp must cover all that plan reads, except what only jobs and commands change. No plan is
// made while it stays the same. It takes no I/O, and no pass over the segments.
func (v *Volume) stamp() work.Stamp {
	view := v.pool.View()
	// A disk that fails is no longer online at once, and the generation follows at the next look.
	pressing := struct {
		generation, suspects, scrubs uint64
		online                       int
		mayRecord, mayDestroy        bool
	}{view.Generation, v.suspects.Changes(), v.scrubber.Switches(), view.Count(pool.Member.Online), v.admit.MayRecord(), v.admit.MayDestroy()}

	free := uint64(v.space.FreeBytes())
	fine := max(0, bits.Len64(free)-roomBits)
	routine := struct {
		records, segments, free, quiet uint64
		idle, mayBackfill              bool
	}{v.recordChanges(), v.catalog.Snapshot().Version(), free >> fine << fine, v.tree.Writes().Changes(), v.log.Idle(), v.hasRoomToBackfill()}
	return work.Stamp{Pressing: maphash.Comparable(stampSeed, pressing), Routine: maphash.Comparable(stampSeed, routine)}
}

func (v *Volume) recordChanges() uint64 { return v.engine().Changes() }

func (v *Volume) plan(ctx context.Context) work.Plan {
	v.repairer.Survey(ctx)
	view, segments := v.pool.View(), v.catalog.Snapshot()
	v.noteUndecodable(view, segments)
	plan := work.Plan{Generation: view.Generation, Segments: segments.Len()}
	if !v.writable() {
		return plan
	}
	plan.Jobs = append(v.repairer.Plan(view, segments), v.scrubber.Plan(segments)...)
	plan.Jobs = append(plan.Jobs, v.planBackfill()...)
	if v.admit.MayDestroy() {
		for _, job := range v.planDestruction(view, segments) {
			job.Run = v.whileMayDestroy(job.Run)
			plan.Jobs = append(plan.Jobs, job)
		}
	}
	return plan
}

func (v *Volume) planDestruction(view *pool.View, segments *catalog.Snapshot) (jobs []work.Job) {
	if !v.reaped.Load() {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "reap"}, Rank: work.RankReap, Run: v.reap})
	}
	jobs = append(jobs, v.snapshots.Plan()...)
	reclaiming, err := v.reclaimer.Plan(view, segments.List(), false)
	if err != nil {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "reclaim"}, Run: func(context.Context) error { return err }})
	}
	return append(jobs, reclaiming...)
}

// noteUndecodable gives notice when absent disks come to leave some data unreadable.
func (v *Volume) noteUndecodable(view *pool.View, segments *catalog.Snapshot) {
	weak := segments.All()
	if view.Count(pool.Member.Online) == len(view.Members) {
		weak = segments.Irregular()
	}
	undecodable := false
	for s := range weak {
		if undecodable = s.Margin(view.Online) < 0 && len(v.damagedIn(view, s.Info)) > 0; undecodable {
			break
		}
	}
	if !v.undecodable.Swap(undecodable) && undecodable {
		v.options.Notify(report.EventDataDamaged, "", "more disks are absent than the code survives; `msrfs status` names the files that cannot be read")
	}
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
