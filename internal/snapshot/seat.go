package snapshot

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/msrfs/msrfs/internal/delta"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/work"
)

var errReceiving = fmt.Errorf("the volume is receiving a stream, and takes no other change meanwhile: %w", syscall.EROFS)

// seat is held by the one call that is rewriting the live files. The tree can stay seized with the
// seat vacant, after a receive was interrupted or a crash. Whoever needs the live files next
// then takes the seat, and undoes the rewrite.
type seat struct {
	mu      sync.Mutex
	vacated sync.Cond
	taken   bool
	// lasting is set while the holder waits for a stream, which others do not sit out.
	lasting bool
	// seized is changed only by the holder.
	seized bool
}

func (s *seat) take() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.taken {
		if s.lasting {
			return errReceiving
		}
		s.vacated.Wait()
	}
	s.taken = true
	return nil
}

func (s *seat) set(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	s.vacated.Broadcast()
}

func (s *seat) vacate() { s.set(func() { s.taken, s.lasting = false, false }) }

func (s *seat) vacant() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.taken
}

// free reports whether no rewrite has begun.
func (s *seat) free() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.taken && !s.seized
}

// The calls below are for the holder of the seat.

func (k *Keeper) seize() {
	k.Tree.Seize()
	k.seat.set(func() { k.seat.seized = true })
}

func (k *Keeper) release() {
	k.seat.set(func() { k.seat.seized = false })
	k.Tree.Release()
	// What programs closed meanwhile is found again by the next mount, should this fail.
	_ = k.Tree.ReapOrphans()
}

func (k *Keeper) rewrite() (w history.Rewrite, begun bool, err error) {
	err = k.records().View(func(tx *engine.Tx) (err error) {
		w, begun, err = history.RewriteOf(tx)
		return err
	})
	return w, begun, err
}

// shown returns the moment that the volume shows.
func (k *Keeper) shown() (s history.Snapshot, err error) {
	err = k.records().View(func(tx *engine.Tx) error {
		w, begun, err := history.RewriteOf(tx)
		if s = history.Present; begun {
			s, err = history.Get(tx, w.Shown)
		}
		return err
	})
	return s, err
}

// undo gives up the rewrite that has begun, if any, and releases the tree. Nobody has seen
// anything of it, so no cache is out of date.
func (k *Keeper) undo(ctx context.Context) error {
	if !k.seat.seized {
		return nil
	}
	shown, err := k.shown()
	if err == nil && shown.Number != history.Present.Number {
		// From here on there is nothing for a stream to go on with.
		err = k.update(space.Frees, func(tx *engine.Tx) error { history.Rewrite{Shown: shown.Number}.Put(tx); return nil })
		if err == nil {
			err = delta.Pair{Store: k.Store, From: history.Present, To: shown}.Restore(ctx, k.Tree.Rewriter(space.Frees))
		}
		if err == nil {
			err = k.update(space.Frees, func(tx *engine.Tx) error { history.EndRewrite(tx); return nil })
		}
	}
	if err != nil {
		return fmt.Errorf("undoing an unfinished rollback or receive: %w", err)
	}
	k.release()
	return nil
}

// Abandon gives up what an interrupted receive has brought.
func (k *Keeper) Abandon() error {
	if err := k.awaitTree(); err != nil {
		return err
	}
	defer k.Replan()
	return k.Sync()
}

// awaitTree is called by an operation that has found the tree seized.
func (k *Keeper) awaitTree() error {
	if err := k.seat.take(); err != nil {
		return err
	}
	defer k.seat.vacate()
	return k.undo(k.closing)
}

// Plan lists the clearing away of what a crash has left of a rewrite, unless a stream can go on with it.
func (k *Keeper) Plan() []work.Job {
	if stranded, hidden := k.leftovers(); !k.seat.vacant() || !stranded && len(hidden) == 0 {
		return nil
	}
	return []work.Job{{Key: work.Key{Task: "undo"}, Rank: work.RankReap, Frees: true, Mark: k.records().Changes(), Run: func(ctx context.Context) error {
		// A holder may be waiting for room, and so for this job to end.
		mine := false
		if k.seat.set(func() { mine, k.seat.taken = !k.seat.taken, true }); !mine {
			return nil
		}
		defer k.seat.vacate()
		stranded, hidden := k.leftovers()
		if stranded {
			return k.undo(ctx)
		}
		return k.update(space.Frees, func(tx *engine.Tx) error { return remove(tx, hidden...) })
	}}}
}

// leftovers finds none if the index fails, which has a finding of its own.
func (k *Keeper) leftovers() (stranded bool, hidden []history.Snapshot) {
	w, begun, _ := k.rewrite()
	if begun || k.refreshing.Load() > 0 {
		return begun && w.Incoming == history.ID{}, nil
	}
	all, _ := history.All(k.records())
	return false, slices.DeleteFunc(all, func(s history.Snapshot) bool { return s.Visible() || s.Deleted })
}
