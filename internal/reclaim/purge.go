package reclaim

import (
	"cmp"
	"context"
	"fmt"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// purgeSliceSteps is how many updates a purge makes before other work gets a turn.
const purgeSliceSteps = 64

// planPurges lists the snapshots that are deleted, and still have old values. For a writer who
// is waiting for room, each job goes on to its end.
func (r *Reclaimer) planPurges(full bool) (jobs []work.Job, err error) {
	all, err := history.All(r.records())
	for _, s := range all {
		if !s.Deleted {
			continue
		}
		after := history.ItemOf(0)
		jobs = append(jobs, work.Job{Key: work.Key{Task: "purge", Subject: uint64(s.Number)}, Rank: work.RankReap, Frees: true, Run: func(ctx context.Context) error {
			for step := 0; after != nil; step++ {
				if step == purgeSliceSteps && !full {
					return work.Again{}
				}
				var next history.Item
				if err := cmp.Or(ctx.Err(), r.Admit.Update(space.Frees, func(tx *metadata.Tx) (err error) {
					next, err = history.Purge((*engine.Tx)(tx), s.Number, after)
					return err
				})); err != nil {
					return fmt.Errorf("freeing what a deleted snapshot held: %w", err)
				}
				after = next
			}
			return nil
		}})
	}
	return jobs, err
}
