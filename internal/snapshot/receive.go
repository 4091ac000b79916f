package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/msrfs/msrfs/internal/delta"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/numbering"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// Received is what came of a stream.
type Received struct {
	// Names are those of the snapshots that are complete.
	Names []string
	// Saved is the snapshot that has the changes which force has undone, if there were any.
	Saved string
}

// Receive applies a stream, one snapshot at a time. Each appears all at once, durably, when it is
// complete and has been checked. What has arrived of one that is not stays hidden, for a later
// stream to go on with. Unless forced, the live files must be those of the stream's base.
func (k *Keeper) Receive(ctx context.Context, from io.Reader, force bool) (got Received, err error) {
	ctx, end := k.begin(ctx)
	defer end()
	in := stream.NewReader(from)
	for {
		h, err := in.Begin()
		switch {
		case errors.Is(err, io.EOF) && in.Bytes == 0:
			return got, errors.New("the stream is empty")
		case errors.Is(err, io.EOF):
			return got, k.Thin()
		case err != nil:
			return got, err
		}
		r := receipt{Keeper: k, in: in, header: h, force: force, unpin: func() {}}
		name, err := r.run(ctx)
		if got.Saved = cmp.Or(r.saved, got.Saved); name != "" {
			got.Names = append(got.Names, name)
		}
		if err != nil {
			return got, err
		}
	}
}

// receipt is the receiving of one snapshot.
type receipt struct {
	*Keeper
	in     *stream.Reader
	header stream.Header
	force  bool
	// base is zero for a stream that has none.
	base, shown history.Snapshot
	unpin       func()
	saved       string
}

func (r *receipt) run(ctx context.Context) (name string, err error) {
	if err := CheckName(r.header.Name); err != nil {
		return "", fmt.Errorf("%w: %w", stream.ErrDamaged, err)
	}
	bases, unpin, err := r.pin(r.findBase)
	if err != nil {
		return "", err
	}
	defer unpin()
	r.base = bases[0]
	if err := errors.Join(r.prepare(), r.buildBacklinks(ctx)); err != nil {
		return "", err
	}
	if err := r.seat.take(); err != nil {
		return "", err
	}
	name, refresh, err := r.seated(ctx)
	r.seat.vacate()
	r.Tree.Cache().DropFile(tree.SnapshotsDir)
	if refresh != nil {
		err = errors.Join(err, refresh())
	} else {
		r.unpin()
	}
	r.Replan()
	return name, err
}

func (r *receipt) findBase(all []history.Snapshot) ([]history.Snapshot, error) {
	h := r.header
	if i := withID(all, h.ID); i >= 0 {
		return nil, fmt.Errorf("the target already has this snapshot, as %q", all[i].Name)
	}
	if len(all) >= MaxCount-1 {
		return nil, fmt.Errorf("the target has %d snapshots, and can take no more; delete some", len(all))
	}
	if h.Base == (history.ID{}) {
		return []history.Snapshot{{}}, nil
	}
	if i := withID(all, h.Base); i >= 0 {
		return all[i : i+1], nil
	}
	return nil, errors.New("the target lacks the snapshot that the stream builds on, so it is no replica of that volume or has lost its base; " +
		"`msrfs replicate` finds a snapshot that both have, and `msrfs send` without --since needs none")
}

func (r *receipt) seated(ctx context.Context) (name string, refresh func() error, err error) {
	if err := r.start(ctx); err != nil {
		return "", nil, err
	}
	r.seat.set(func() { r.seat.lasting = true })
	err = r.apply(ctx)
	r.seat.set(func() { r.seat.lasting = false })
	if err == nil {
		err = r.check(ctx)
	}
	if err == nil {
		name, err = r.finish()
	}
	switch {
	case errors.Is(err, tree.ErrInvalid):
		return "", nil, errors.Join(fmt.Errorf("the stream is refused, and nothing has changed: %w", err), r.undo(r.closing))
	case err != nil:
		return "", nil, errors.Join(fmt.Errorf("%w. The target shows what it did before, and `msrfs replicate` goes on from here", err), r.Sync())
	}
	refresh, err = r.reveal(r.shown, max(r.header.BaseHighest, tree.Root), r.unpin)
	return name, refresh, err
}

// start leaves the tree seized, with the live files at the stream's first position.
func (r *receipt) start(ctx context.Context) error {
	h := r.header
	w, _, err := r.rewrite()
	if err != nil {
		return err
	}
	if w.Incoming == h.ID && w.Base == h.Base && !(stream.Position{Ino: tree.Ino(w.Ino), Offset: w.Offset}).Before(h.From) {
		r.shown, r.unpin, err = r.show(func(tx *engine.Tx) (history.Snapshot, error) { return history.Get(tx, w.Shown) })
		if err != nil {
			return err
		}
		return r.note(h.From)
	}
	if h.From != (stream.Position{}) {
		return errors.New("the stream goes on with a receive that the target has given up; run the command again")
	}
	// A refusal must not cost what an interrupted receive has brought.
	if _, err := r.changed(ctx); err != nil {
		return err
	}
	if err := r.undo(ctx); err != nil {
		return err
	}
	r.seize()
	if err := r.startAfresh(ctx); err != nil {
		return errors.Join(err, r.undo(r.closing))
	}
	return nil
}

func (r *receipt) startAfresh(ctx context.Context) error {
	changed, err := r.changed(ctx)
	if err != nil {
		return err
	}
	now := time.Now()
	if r.shown, r.unpin, err = r.show(func(tx *engine.Tx) (history.Snapshot, error) {
		if changed {
			return record(tx, history.Snapshot{Name: nameAt("before-receive-", now), Created: now}, true)
		}
		newest, err := history.Newest(tx)
		if differs, _ := history.ChangedSince(tx, newest); err != nil || !differs && newest.Visible() { // a failure spoils the transaction
			return newest, err
		}
		return record(tx, history.Snapshot{Created: now, Origin: history.ForRewrite}, false)
	}); err != nil {
		return err
	}
	if changed {
		r.saved = r.shown.Name
	}
	if err := (delta.Pair{Store: r.Store, From: r.shown, To: r.base}).Restore(ctx, r.Tree.Rewriter(space.Grows)); err != nil {
		return err
	}
	return r.note(stream.Position{})
}

// changed reports whether the files that are shown are not those of the base. Unless forced, that is an error.
func (r *receipt) changed(ctx context.Context) (changed bool, err error) {
	var equal bool
	var refusal error
	if r.base.Number == 0 {
		entries, failure := r.Tree.ReadDir(tree.Root, 0, 3, false)
		equal, err = len(entries) == 2, failure // "." and ".."
		refusal = errors.New("the target has files, and is no replica of that volume or has no snapshot in common with it")
	} else {
		pair := delta.Pair{Store: r.Store, From: r.base}
		if pair.To, err = r.Keeper.shown(); err == nil {
			equal, err = pair.Equal(ctx)
		}
		refusal = fmt.Errorf("the target's files have changed since its snapshot %q, as `msrfs snapshot diff` shows", r.base.Name)
	}
	if err == nil && !equal && !r.force {
		err = fmt.Errorf("%w. With --force, a snapshot keeps them and the stream replaces them", refusal)
	}
	return !equal, err
}

// note records how far the stream has been applied.
func (r *receipt) note(at stream.Position) error {
	return r.update(space.Frees, func(tx *engine.Tx) error {
		history.Rewrite{Shown: r.shown.Number, Incoming: r.header.ID, Base: r.header.Base, Ino: uint64(at.Ino), Offset: at.Offset}.Put(tx)
		return nil
	})
}

func (r *receipt) apply(ctx context.Context) error {
	w := r.Tree.Rewriter(space.Grows)
	for at := r.header.From; ; {
		end, err := r.in.Next(func(op stream.Op) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			at = at.After(op)
			return delta.Apply(w, r.base, op)
		})
		if err == nil && !end {
			err = r.note(at)
		}
		if err != nil || end {
			return err
		}
	}
}

// check trusts the files that were shown, and looks at all that differ from them.
func (r *receipt) check(ctx context.Context) error {
	checker := r.Tree.Rewriter(space.Steady).Checker()
	if err := checker.Check(tree.Root); err != nil {
		return err
	}
	return history.NewWalk(r.records(), r.shown, history.Present, 0).Files(func(ino uint64) error {
		return cmp.Or(ctx.Err(), checker.Check(tree.Ino(ino)))
	})
}

// finish shows the new files, and makes them a snapshot.
func (r *receipt) finish() (name string, err error) {
	h := r.header
	wanted := history.Snapshot{ID: h.ID, Name: h.Name, Created: h.Created}
	if h.Automatic {
		wanted.Origin = history.BySchedule
	}
	err = r.update(space.Steady, func(tx *engine.Tx) error {
		history.EndRewrite(tx)
		if err := numbering.Renew(tx, uint64(max(h.BaseHighest, tree.Root)), uint64(h.Highest)); err != nil {
			return err
		}
		s, err := record(tx, wanted, true)
		history.Bases{First: s.Number, Last: s.Number}.Put(tx)
		name = s.Name
		return err
	})
	r.Tree.ForgetGenerations()
	return name, err
}
