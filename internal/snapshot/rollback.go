package snapshot

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/delta"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
)

// Rollback makes the live files those of a snapshot, all at once and durably. It first takes a
// snapshot of the present, whose name it returns, and deletes none.
func (k *Keeper) Rollback(name string) (before string, err error) {
	ctx, end := k.begin(context.Background())
	defer end()
	goal, unpin, err := k.pinNamed(name)
	if err != nil {
		return "", err
	}
	defer unpin()
	if err := errors.Join(CheckName(name), k.prepare()); err != nil {
		return "", err
	}
	if err := k.seat.take(); err != nil {
		return "", err
	}
	refresh, shown, err := k.rollBack(ctx, goal[0])
	k.seat.vacate()
	k.Tree.Cache().DropFile(tree.SnapshotsDir)
	if refresh != nil {
		return shown.Name, errors.Join(err, refresh())
	}
	// The files are still those of the snapshot that was taken, which would only hold their room.
	return "", errors.Join(err, k.deleteThose(func(all []history.Snapshot, inUse func(history.Snapshot) bool) ([]history.Snapshot, error) {
		return slices.DeleteFunc(all, func(s history.Snapshot) bool { return s.ID != shown.ID || inUse(s) }), nil
	}))
}

func (k *Keeper) rollBack(ctx context.Context, goal history.Snapshot) (refresh func() error, shown history.Snapshot, err error) {
	if err := k.undo(ctx); err != nil {
		return nil, shown, err
	}
	k.seize()
	now := time.Now()
	shown, unpin, err := k.show(func(tx *engine.Tx) (history.Snapshot, error) {
		return record(tx, history.Snapshot{Name: nameAt("before-rollback-", now), Created: now}, true)
	})
	if err == nil {
		err = delta.Pair{Store: k.Store, From: shown, To: goal, Reader: k.Tree}.Restore(ctx, k.Tree.Rewriter(space.Steady))
	}
	if err == nil {
		err = k.update(space.Steady, func(tx *engine.Tx) error { history.EndRewrite(tx); return nil })
	}
	if err != nil {
		unpin()
		return nil, shown, errors.Join(fmt.Errorf("nothing was rolled back: %w", err), k.undo(ctx))
	}
	refresh, err = k.reveal(shown, math.MaxInt64, unpin)
	return refresh, shown, err
}

// show begins a rewrite, during which the volume shows the snapshot that choose returns. That
// stays pinned until unpin, also after the rewrite has ended.
func (k *Keeper) show(choose func(*engine.Tx) (history.Snapshot, error)) (shown history.Snapshot, unpin func(), err error) {
	_, unpin, err = k.pin(func([]history.Snapshot) ([]history.Snapshot, error) {
		err := k.update(space.Steady, func(tx *engine.Tx) (err error) {
			if shown, err = choose(tx); err == nil {
				history.Rewrite{Shown: shown.Number}.Put(tx)
			}
			return err
		})
		return []history.Snapshot{shown}, err
	})
	if err != nil {
		unpin = func() {}
	}
	return shown, unpin, err
}
