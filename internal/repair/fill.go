package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// Rebuilding, catching up, draining and rebalancing are one operation: fill some
// slots of a segment on the disks that should hold them, then say so in its record.

// need is what one slot calls for.
type need int

const (
	nothing need = iota
	catchUp
	move
	// adopt is a move to a disk that has a copy of the shard.
	adopt
)

func (r *Repairer) needOf(v *pool.View, in *segment.Info, slot segment.Slot) need {
	m, _ := v.Member(in.Shards[slot].Disk)
	if !m.Online() || m.Role == metadata.RoleLeaving {
		if keeper, found := r.keeper(v, in, slot); found && keeper.ID != m.ID {
			return adopt
		}
	}
	switch {
	case m.Role == metadata.RoleLeaving, m.Overdue && len(outsiders(v, in, m.ID)) > 0:
		return move
	case m.Online() && !in.Missed(slot).Empty():
		return catchUp
	}
	return nothing
}

// outsiders are the disks that could take over a disk's slot of a segment. One that is
// to replace the disk of another slot is kept for that.
func outsiders(v *pool.View, in *segment.Info, from disk.ID) []pool.Member {
	var busy []disk.ID
	for _, shard := range in.Shards {
		holder, _ := v.Member(shard.Disk)
		if heir, named := v.Heir(holder); named && shard.Disk != from {
			busy = append(busy, heir.ID)
		}
		busy = append(busy, shard.Disk)
	}
	return v.Those(func(m pool.Member) bool { return m.TakesShards() && !slices.Contains(busy, m.ID) })
}

func (r *Repairer) planFill(v *pool.View, in *segment.Info) (job work.Job, due bool) {
	job = work.Job{Key: work.Key{Task: "fill", Subject: uint64(in.ID)}, Rank: work.RankDrain, Kind: report.WorkDrain, Shared: true}
	for slot, shard := range in.Shards {
		n := r.needOf(v, in, segment.Slot(slot))
		if n == nothing {
			continue
		}
		due = true
		missed := in.Missed(segment.Slot(slot))
		if n == catchUp {
			job.Bytes += in.ShardBytes() * int64(missed.To-missed.From) / int64(in.Stripes())
		} else {
			job.Bytes += in.ShardBytes()
		}
		if !v.Online(shard.Disk) || !missed.Empty() {
			job.Kind, job.Rank = report.WorkRebuild, work.RankRebuild+work.Rank(max(0, in.Margin(v.Online)))
		}
	}
	if due {
		job.Run = func(ctx context.Context) error { return r.fill(ctx, in.ID) }
	}
	return job, due
}

func (r *Repairer) fill(ctx context.Context, id segment.ID) error {
	in, err := r.Commit.Retire(id)
	if in == nil {
		return err
	}
	// Begin cuts a shard to its recorded length. An absent disk may hold a later record that
	// gives the segment more stripes, and the fence rules that record out.
	if in.Open {
		if err := r.Commit.Fence(); err != nil {
			return err
		}
	}
	if in, err = r.admitLosses(in); err != nil {
		return err
	}
	// A disk has room for one shard of a segment, so a copy that is of no use makes way.
	for _, c := range r.Array.Misplaced(in) {
		_ = r.dropCopy(ctx, c.Disk, id) // if it stays, its disk is passed over
	}
	if in = r.Catalog.Finished(id); in == nil {
		return nil
	}
	targets, unplaced := r.place(in)
	err = r.restore(ctx, in, targets)
	if err == nil && len(targets) > 0 && errors.Is(unplaced, errCopyInTheWay) {
		return work.Again{}
	}
	return errors.Join(err, unplaced)
}

// restore writes the targets' shards, makes them durable, and only then records them.
func (r *Repairer) restore(ctx context.Context, in *segment.Info, targets []segment.Target) error {
	if len(targets) == 0 {
		return nil
	}
	defer r.noteCopies(in, targets)
	after, err := r.restoreStripes(ctx, in, targets)
	if err != nil {
		return err
	}
	var syncs errgroup.Group
	for _, t := range targets {
		syncs.Go(func() error { return r.Array.Finish(in, t) })
	}
	if err := syncs.Wait(); err != nil {
		return err
	}
	partial := false
	for _, t := range targets {
		was, now := in.Shards[t.Slot], &after.Shards[t.Slot]
		partial = partial || !now.Gap.Empty()
		// What could not be rebuilt may yet be read from the old disk, so the slot stays there.
		if !now.Gap.Empty() && now.Disk != was.Disk {
			*now = was
		}
	}
	if err := r.record(in, after); err != nil {
		return err
	}
	if err := r.Commit.Sync(); err != nil {
		return err
	}
	r.noteCopies(in, targets)
	for _, t := range targets {
		if old := r.Pool.Disk(in.Shards[t.Slot].Disk); old != nil && old.ID() != after.Shards[t.Slot].Disk {
			r.Array.NoteExtra(old, after)
			_ = r.dropCopy(ctx, old, in.ID) // if it stays, a job of its own tries again and says why
		}
	}
	if partial {
		return errors.New("some stripes are damaged past repair; bring back any absent disks, or restore or delete the damaged files")
	}
	// What was lost at the last look may be there now: a short shard that is lengthened with
	// zeros has its padding back.
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.rechecked, in.ID)
	return nil
}

// noteCopies brings the inventory up to date. A target that did not get its slot is left
// with a copy.
func (r *Repairer) noteCopies(before *segment.Info, targets []segment.Target) {
	now := cmp.Or(r.Catalog.Info(before.ID), before)
	for _, t := range targets {
		if _, holds := now.SlotOn(t.Disk.ID()); holds {
			r.Array.Forget(t.Disk, now.ID)
		} else {
			r.Array.NoteExtra(t.Disk, now)
		}
	}
}

// restoreStripes returns the record that describes what it wrote.
func (r *Repairer) restoreStripes(ctx context.Context, in *segment.Info, targets []segment.Target) (*segment.Info, error) {
	var mu sync.Mutex
	after := in.Clone()
	for _, t := range targets {
		after.Shards[t.Slot] = segment.Shard{Disk: t.Disk.ID()}
	}
	goal := r.goal(r.Pool.View())
	restore := func(st segment.Stripe, wanted []segment.Target, queued segment.Queued) error {
		done, err := r.Array.Restore(in, st, wanted, goal, queued)
		r.count(in, st, done)
		if done.Partial && !r.Array.Decodable(in) {
			return errTooFewDisks
		}
		mu.Lock()
		defer mu.Unlock()
		if done.Partial {
			after.SetLost(st, done.Lost)
			for _, t := range wanted {
				after.Shards[t.Slot].Gap = after.Shards[t.Slot].Gap.Union(segment.Gap{From: st.Index, To: st.Index + 1})
			}
		}
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var begun sync.WaitGroup
	for st := range in.All() {
		wanted := slices.DeleteFunc(slices.Clone(targets), func(t segment.Target) bool {
			return in.Shards[t.Slot].Disk == t.Disk.ID() && !in.Shards[t.Slot].Gap.Has(st.Index)
		})
		if len(wanted) == 0 {
			continue
		}
		leave, err := r.Throttle.Enter(ctx, r.Array.RestoreBytes(in, st, wanted, goal))
		if err != nil {
			fail(err)
			break
		}
		begun.Add(1)
		segment.InOrder(func(queued segment.Queued) {
			defer begun.Done()
			defer leave()
			defer queued()
			if err := restore(st, wanted, queued); err != nil {
				fail(err)
			}
		})
	}
	begun.Wait()
	return after, context.Cause(ctx)
}

// record saves a segment's new record, and gives notice of data newly lost.
func (r *Repairer) record(before, after *segment.Info) error {
	if err := r.Catalog.Save(after); err != nil {
		return err
	}
	if len(after.Lost) > 0 && !slices.Equal(before.Lost, after.Lost) {
		r.Notify(report.EventDataDamaged, "", fmt.Sprintf("segment %v is damaged past repair; `msrfs status` names the files", after.ID))
	}
	return nil
}
