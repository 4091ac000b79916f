package foreground

import (
	"cmp"
	"context"
	"slices"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/work"
)

// reclaimRounds bounds the plans that one waiting writer works through.
const reclaimRounds = 4

// find is the admitter's Find, but has dead space reclaimed for a change that grows. The
// caller must not be keeping a segment from being retired.
func (d *Data) find(n space.Need) error {
	search, err := d.Admit.Look(n)
	if search == nil {
		return err
	}
	if n.Class == space.Grows {
		d.reclaim(search.AimBytes)
	}
	return search.Finish()
}

// reclaim frees and compacts segments until this much data fits, or nothing more can be done.
func (d *Data) reclaim(bytes int64) {
	enough := func() bool { return d.Space.FreeBytes() >= bytes }
	d.Scheduler.Exclusively(func(ctx context.Context) {
		d.Space.Measure()
		for round := 0; round < reclaimRounds && !enough() && ctx.Err() == nil; round++ {
			jobs, _ := d.Reclaimer.Plan(d.Pool.View(), d.Catalog.Snapshot().List(), true)
			jobs = slices.DeleteFunc(jobs, func(job work.Job) bool { return job.Rank > work.RankCompact })
			slices.SortStableFunc(jobs, func(a, b work.Job) int { return cmp.Compare(a.Rank, b.Rank) })
			for _, job := range jobs {
				if enough() || job.Run(ctx) != nil {
					return
				}
			}
			if len(jobs) == 0 {
				return
			}
		}
	})
}
