package repair

import (
	"context"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// A member can hold a copy of a shard that the record places elsewhere: the old copy of a
// shard that was moved, the half-written target of a move, or what a former member brings
// back. If the slot needs a disk, it goes to that one. If the recorded shard proves whole,
// the copy is deleted. Until one or the other, it is a source.

// covered reports whether a slot's own disk is online, is to stay, and lacks nothing
// that is known.
func (r *Repairer) covered(v *pool.View, in *segment.Info, slot segment.Slot) bool {
	holder, _ := v.Member(in.Shards[slot].Disk)
	return holder.Online() && holder.Role != metadata.RoleLeaving && r.Array.Seen(in).Missed(slot).Empty()
}

// keeper returns a disk that could take a slot over, and that has a copy of its shard.
func (r *Repairer) keeper(v *pool.View, in *segment.Info, slot segment.Slot) (pool.Member, bool) {
	for _, c := range r.Array.Misplaced(in) {
		if m, _ := v.Member(c.Disk.ID()); c.Slot == slot && m.TakesShards() {
			return m, true
		}
	}
	return pool.Member{}, false
}

// redundant returns a disk's copy of a shard, if by all that is known it could go.
func (r *Repairer) redundant(v *pool.View, d *disk.Disk, in *segment.Info) *segment.Copy {
	if in == nil || !r.Admit.MayDestroy() {
		return nil
	}
	if _, holds := in.SlotOn(d.ID()); holds || r.surveyor.isAside(d, in.ID) {
		return nil
	}
	for _, c := range r.Array.Misplaced(in) {
		if c.Disk == d && r.covered(v, in, c.Slot) {
			return &c
		}
	}
	return nil
}

func (r *Repairer) planCopies(v *pool.View) (jobs []work.Job) {
	for _, m := range v.Those(func(m pool.Member) bool { return m.Online() && r.Suspects.isSwept(m.Disk) }) {
		for id := range r.Array.Extras(m.Disk) {
			if r.redundant(v, m.Disk, r.Catalog.Finished(id)) != nil {
				jobs = append(jobs, work.Job{
					Key: work.Key{Task: "copy on " + m.ID.String(), Subject: uint64(id)}, Rank: work.RankDrain, Frees: true,
					Run: func(ctx context.Context) error { return r.dropCopy(ctx, m.Disk, id) },
				})
			}
		}
	}
	return jobs
}

// dropCopy deletes a redundant copy, once every block of the recorded shard has been read
// back from its medium. What fails that is healed first, while the copy can still help.
func (r *Repairer) dropCopy(ctx context.Context, d *disk.Disk, id segment.ID) error {
	in := r.Catalog.Finished(id)
	c := r.redundant(r.Pool.View(), d, in)
	if c == nil {
		return nil
	}
	holder := r.Pool.Disk(in.Shards[c.Slot].Disk)
	if holder == nil {
		return nil
	}
	var flaw error
	for st := range in.All() {
		if flaw = r.verify(ctx, holder, in, c.Slot, st); flaw != nil && ctx.Err() == nil {
			_, err := r.heal(ctx, stripeKey{id, st.Offset}, r.Array.Heal)
			flaw = errors.Join(err, r.verify(ctx, holder, in, c.Slot, st))
		}
		if flaw != nil {
			break
		}
	}
	if r.Array.Overlong(d, in) {
		if _, err := r.Array.MayCut(d, in, c.Slot); err != nil {
			return err
		}
	}
	_, holds := in.SlotOn(d.ID())
	permit, err := gate.Ask(fmt.Sprintf("the copy of shard %v on %s", id, d.Path()),
		gate.Record.Says("its slot is on another disk", !holds),
		gate.Copy.Says("the shard on "+holder.Path()+" reads back whole", flaw == nil))
	if err != nil {
		return errors.Join(err, flaw)
	}
	if err := r.Commit.Fence(); err != nil {
		return err
	}
	r.Catalog.AwaitReaders()
	return r.destroy(d, leftover{id: id, permit: permit})
}

func (r *Repairer) verify(ctx context.Context, d *disk.Disk, in *segment.Info, slot segment.Slot, st segment.Stripe) error {
	leave, err := r.Throttle.Enter(ctx, int64(st.ChunkBytes()))
	if err != nil {
		return err
	}
	defer leave()
	return r.Array.Verify(d, in, slot, st)
}
