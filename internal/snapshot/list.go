package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/delta"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
)

// List describes the snapshots, oldest first. It reads all their old values.
func (k *Keeper) List(ctx context.Context) ([]report.Snapshot, error) {
	ctx, end := k.begin(ctx)
	defer end()
	all, err := k.visible()
	if err != nil {
		return nil, err
	}
	isBase, err := k.bases()
	if err != nil {
		return nil, err
	}
	list := make([]report.Snapshot, len(all))
	for i, s := range all {
		used, _, err := k.weigh(ctx, all, i, i+1, math.MaxInt)
		if err != nil {
			return nil, err
		}
		list[i] = report.Snapshot{Name: s.Name, Created: s.Created, UsedBytes: used, Automatic: s.Origin == history.BySchedule, Base: isBase(s)}
	}
	return list, nil
}

// weigh returns what deleting all[first:end] would free, by at most mostLooks of their old values.
func (k *Keeper) weigh(ctx context.Context, all []history.Snapshot, first, end, mostLooks int) (bytes int64, looks int, err error) {
	var heir history.Snapshot
	if first > 0 {
		heir = all[first-1]
	}
	scale, next := history.NewScale(k.records(), heir, k.Stored), history.Present.Number
	if end < len(all) {
		next = all[end].Number
	}
	if err := scale.Add(ctx, all[first].Number, next, mostLooks); err != nil {
		return 0, 0, err
	}
	bytes, err = scale.Bytes()
	return bytes, scale.Looks, err
}

// bases tells the snapshots that a replica needs.
func (k *Keeper) bases() (isBase func(history.Snapshot) bool, err error) {
	var all []history.Bases
	err = k.records().View(func(tx *engine.Tx) (err error) {
		all, err = history.AllBases(tx)
		return err
	})
	return func(s history.Snapshot) bool {
		return slices.ContainsFunc(all, func(b history.Bases) bool { return b.Has(s.Number) })
	}, err
}

// Diff calls emit with the paths that differ between two snapshots. With no second name it
// compares the first with what the volume shows.
func (k *Keeper) Diff(ctx context.Context, oldName, newName string, emit func(report.Difference) error) error {
	ctx, end := k.begin(ctx)
	defer end()
	both, unpin, err := k.pinNamed(oldName, newName)
	if err != nil {
		return err
	}
	defer unpin()
	pair := delta.Pair{Store: k.Store, From: both[0], To: both[1]}
	if newName == "" {
		if err := k.Tree.Cache().Flush(); err != nil {
			return err
		}
		if pair.To, err = k.shown(); err != nil {
			return err
		}
	}
	if err := k.buildBacklinks(ctx); err != nil {
		return err
	}
	return pair.Diff(ctx, k.Tree, emit)
}

// buildBacklinks finishes what the background would, on a volume that was migrated or salvaged.
func (k *Keeper) buildBacklinks(ctx context.Context) error {
	for !k.Tree.BacklinksDone() {
		if _, err := k.Tree.BuildBacklinks(); err != nil || ctx.Err() != nil {
			return fmt.Errorf("indexing the volume's names: %w", cmp.Or(err, ctx.Err()))
		}
	}
	return nil
}
