package repair

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
)

func (r *Repairer) planSweeps(v *pool.View, segments *catalog.Snapshot) (jobs []work.Job) {
	mayDestroy, slow := r.Admit.MayDestroy(), r.ListsSlowly()
	for _, m := range v.Those(pool.Member.Online) {
		if !r.Suspects.isSwept(m.Disk) || mayDestroy && r.hasLeftovers(m.Disk) {
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "sweep", Subject: uint64(m.ID)}, Rank: work.RankSweep, Shared: slow,
				Run: func(context.Context) error { return r.sweep(m.ID) },
			})
		}
	}
	for s := range segments.Irregular() {
		if s.Open && !s.Writing && mayDestroy && !r.hasEndAside(s.Info) {
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "close", Subject: uint64(s.ID)}, Rank: work.RankFree,
				Run: func(context.Context) error { return r.closeCrashed(s.ID) },
			})
		}
	}
	return jobs
}

// hasLeftovers reports whether the last sweep had to leave some, or a copy's segment has
// been freed since.
func (r *Repairer) hasLeftovers(d *disk.Disk) bool {
	rev := r.surveyor.last(d)
	if rev == nil || len(rev.leftovers) > 0 {
		return true
	}
	for id := range r.Array.Extras(d) {
		if _, aside := rev.aside[id]; !aside && r.Catalog.Info(id) == nil {
			return true
		}
	}
	return false
}

// SweepAll brings the records up to date with what the online disks really hold. No
// job may be running.
func (r *Repairer) SweepAll() (err error) {
	for _, m := range r.Pool.View().Those(pool.Member.Online) {
		err = errors.Join(err, r.sweep(m.ID))
	}
	return err
}

// sweep acts on a review of a disk. What is missing or short becomes a gap, and the
// leftovers are deleted. Several disks may be listed at once, and then take turns.
func (r *Repairer) sweep(id disk.ID) (err error) {
	d := r.Pool.Disk(id)
	if d == nil {
		return nil
	}
	r.Suspects.setSwept(id, d)
	defer func() {
		if err != nil {
			r.Suspects.setSwept(id, nil)
			err = fmt.Errorf("checking the shards on %s: %w", d.Path(), err)
		}
	}()
	listed := r.list(d)
	r.sweeping.Lock()
	defer r.sweeping.Unlock()
	rev := r.review(listed, r.Log.Census, true)
	if rev.err != nil {
		return rev.err
	}
	if err := ensureShardDir(listed); err != nil {
		return err
	}
	for _, in := range listed.lacking {
		if r.Array.Seen(in) != in {
			if err := r.recordLack(d, in.ID); err != nil && !disk.IsDenied(err) {
				return err
			}
		}
	}
	if len(rev.leftovers) == 0 || !r.Admit.MayDestroy() {
		return nil
	}
	// The change that made a file a stray must be durable before the file goes.
	if err := r.Commit.Fence(); err != nil {
		return err
	}
	for _, l := range rev.leftovers {
		if err := r.destroy(d, l); err != nil {
			return err
		}
	}
	r.surveyor.keep(d, &review{disk: d, aside: rev.aside})
	r.Pool.Measure()
	return nil
}

func ensureShardDir(listed *listing) error {
	d := listed.disk
	if !listed.empty {
		return nil
	}
	if _, err := d.List(segment.Dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return errors.Join(d.Mkdir(segment.Dir), d.SyncDir("."))
}

// recordLack gives a shard a gap for all that it is too short to hold.
func (r *Repairer) recordLack(d *disk.Disk, id segment.ID) error {
	after, err := r.withLack(d, r.Catalog.Info(id))
	if after != nil {
		// The stripes that a writer holds may yet arrive.
		var in *segment.Info
		if in, err = r.Commit.Retire(id); in == nil {
			return err
		}
		after, err = r.withLack(d, in)
	}
	if err != nil {
		return err
	}
	if after == nil {
		r.Array.Forget(d, id)
		return nil
	}
	d.CountChecksumErrors(1)
	r.Notify(report.EventHealed, d.Path(), fmt.Sprintf("the shard %v is missing or short, and is being rebuilt", id))
	return r.Catalog.Save(after)
}

// withLack returns nil unless a disk's shard lacks more than the record says.
func (r *Repairer) withLack(d *disk.Disk, in *segment.Info) (*segment.Info, error) {
	if in == nil {
		return nil, nil
	}
	slot, holds := in.SlotOn(d.ID())
	if !holds {
		return nil, nil
	}
	lacks, err := r.Array.Lacks(d, in)
	known := in.Shards[slot].Gap
	if err != nil || known.Union(lacks) == known {
		return nil, err
	}
	after := in.Clone()
	after.Shards[slot].Gap = known.Union(lacks)
	return after, nil
}

// admitLosses makes it durable that shards are missing or short, before they are made
// again. A shard of full size with holes in it would pass every sweep.
func (r *Repairer) admitLosses(in *segment.Info) (*segment.Info, error) {
	for slot, shard := range in.Shards {
		d := r.Pool.Disk(shard.Disk)
		if d == nil || in.Missed(segment.Slot(slot)).Empty() {
			continue
		}
		// A disk that fails here is refused by Begin, and the other slots can go on.
		if after, _ := r.withLack(d, in); after != nil {
			if err := r.Catalog.Save(after); err != nil {
				return nil, err
			}
			in = after
		}
	}
	return in, r.Commit.Sync()
}

// hasEndAside reports whether a segment must stay open, since a shard goes on past it.
func (r *Repairer) hasEndAside(in *segment.Info) bool {
	return slices.ContainsFunc(in.Shards, func(shard segment.Shard) bool {
		return r.surveyor.isAside(r.Pool.Disk(shard.Disk), in.ID)
	})
}

// closeCrashed cuts from a segment's shards what its last mount wrote and never
// recorded, so that a rebuilt shard is the same as the one it replaces.
func (r *Repairer) closeCrashed(id segment.ID) error {
	in, err := r.Commit.Retire(id)
	if in == nil || r.hasEndAside(in) {
		return err
	}
	if _, err := r.tidy(in); err != nil {
		return err
	}
	after := in.Clone()
	after.Open = false
	r.Pool.Measure()
	return r.Catalog.Save(after)
}

// tidy puts right the parts of a segment's whole shards that hold no stripe, and
// returns the bytes that it rewrote on each disk.
func (r *Repairer) tidy(in *segment.Info) (map[*disk.Disk]int64, error) {
	if err := r.Commit.Fence(); err != nil {
		return nil, err
	}
	disks, bytes, errs := make([]*disk.Disk, in.Code.N), make([]int64, in.Code.N), make([]error, in.Code.N)
	parallel.Times(in.Code.N, func(i int) {
		if d := r.Pool.Disk(in.Shards[i].Disk); d != nil && in.Missed(segment.Slot(i)).Empty() {
			disks[i] = d
			bytes[i], errs[i] = r.Array.Tidy(d, in, segment.Slot(i))
		}
	})
	rewritten := map[*disk.Disk]int64{}
	for i, d := range disks {
		if err := errs[i]; err != nil && !errors.Is(err, fs.ErrNotExist) && !disk.IsDenied(err) && d.Err() == nil {
			return nil, fmt.Errorf("checking segment %v on %s: %w", in.ID, d.Path(), err)
		}
		if bytes[i] > 0 {
			rewritten[d] = bytes[i]
		}
	}
	return rewritten, nil
}
