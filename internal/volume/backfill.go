package volume

import (
	"context"

	"github.com/msrfs/msrfs/internal/work"
)

// backfillSliceSteps is how many updates the backfill makes before other work gets a turn.
const backfillSliceSteps = 64

// hasRoomToBackfill keeps the backfill from taking the last room. Backlinks only make the
// naming of files quick, so on a full volume they are not due, and nothing fails.
func (v *Volume) hasRoomToBackfill() bool { return v.space.FreeBytes() > v.store.ReserveBytes() }

// planBackfill gives backlinks to the names of a volume that comes from format 1, or was
// salvaged. That changes no file, so a side that may have to yield can do it too.
func (v *Volume) planBackfill() []work.Job {
	if v.tree.BacklinksDone() || !v.hasRoomToBackfill() {
		return nil
	}
	// A job that stopped for want of room has moved on by the time that it is due again.
	return []work.Job{{Key: work.Key{Task: "backfill"}, Rank: work.RankBackfill, Mark: v.recordChanges(), Run: v.backfill}}
}

func (v *Volume) backfill(ctx context.Context) error {
	for range backfillSliceSteps {
		if !v.hasRoomToBackfill() {
			return nil
		}
		leave, err := v.repairer.Throttle.Enter(ctx, 0)
		if err != nil {
			return err
		}
		done, err := v.tree.BuildBacklinks()
		if leave(); done || err != nil {
			return err
		}
	}
	return work.Again{}
}
