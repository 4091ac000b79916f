package repair

import (
	"context"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/work"
)

// A segment puts at most one shard on a disk, so a disk can use no more free space
// than the volume has usable. Past that its space is stranded, until shards move to
// it from the disks that are short.

func freeBytes(v *space.Layout) map[disk.ID]int64 {
	takers := v.Those(pool.Member.TakesShards)
	free := map[disk.ID]int64{}
	for i, d := range v.Place(takers) {
		free[takers[i].ID] = d.Free
	}
	return free
}

func (r *Repairer) planRebalance(v *pool.View, m pool.Member) work.Job {
	stranded := max(0, freeBytes(r.Space.Layout(v))[m.ID]-r.Space.Layout(v).UsableBytes())
	return work.Job{
		Key: work.Key{Task: "rebalance", Subject: uint64(m.ID)}, Rank: work.RankRebalance, Kind: report.WorkRebalance,
		Bytes: min(stranded, r.Log.StoredBytes()/int64(v.Code.K)),
		Run:   func(ctx context.Context) error { return r.rebalance(ctx, m.ID) },
	}
}

// rebalance moves one shard to a new disk, from the fullest disk that can give one.
func (r *Repairer) rebalance(ctx context.Context, id disk.ID) error {
	r.Pool.Measure()
	v := r.Pool.View()
	to, _ := v.Member(id)
	if !to.TakesShards() || !to.Filling {
		return nil
	}
	free, usable := freeBytes(r.Space.Layout(v)), r.Space.Layout(v).UsableBytes()
	var best *segment.Info
	var donor disk.ID
	for _, s := range r.Log.Segments() {
		size := s.FileBytes()
		if _, holds := s.SlotOn(id); holds || s.Stripes() == 0 || len(s.Lost) > 0 || free[id]-size <= usable || !decodable(v, s.Info) {
			continue
		}
		for _, shard := range s.Shards {
			room, takes := free[shard.Disk]
			if takes && room < usable+size && room+size <= free[id]-size && (best == nil || room < free[donor]) {
				best, donor = s.Info, shard.Disk
			}
		}
	}
	if best == nil {
		return r.Pool.Filled(id)
	}
	in, err := r.Log.Retire(best.ID)
	if in == nil {
		return err
	}
	slot, _ := in.SlotOn(donor)
	target := segment.Target{Slot: slot, Disk: to.Disk}
	if err := r.begin(v, in, target); err != nil {
		return err
	}
	if err := r.restore(ctx, in, []segment.Target{target}); err != nil {
		return err
	}
	return work.Again{DoneBytes: in.ShardBytes()}
}
