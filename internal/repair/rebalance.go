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
		Bytes: min(stranded, r.Catalog.StoredBytes()/int64(v.Code.K)),
		Run:   func(ctx context.Context) error { return r.rebalance(ctx, m.ID) },
	}
}

// crowds reports whether a move would put a shard on a drive or a host that has more of
// the segment's other shards than the one it leaves.
func crowds(v *pool.View, in *segment.Info, donor disk.ID, to pool.Member) bool {
	from, _ := v.Member(donor)
	company := func(m pool.Member) (onDrive, onHost int) {
		for _, shard := range in.Shards {
			if other, _ := v.Member(shard.Disk); other.ID != donor && other.Online() && other.Probe.Host == m.Probe.Host {
				onHost++
				if m.Probe.Device != "" && other.Probe.Device == m.Probe.Device {
					onDrive++
				}
			}
		}
		return onDrive, onHost
	}
	drive, host := company(from)
	newDrive, newHost := company(to)
	return newDrive > drive || newHost > host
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
	for _, s := range r.Catalog.Snapshot().List() {
		size := s.FileBytes()
		if _, holds := s.SlotOn(id); holds || s.Stripes() == 0 || len(s.Lost) > 0 || free[id]-size <= usable || s.Present(v.Online) < s.Code.K || r.Array.CopyOn(to.Disk, s.Info) != nil {
			continue
		}
		for _, shard := range s.Shards {
			room, takes := free[shard.Disk]
			if takes && !crowds(v, s.Info, shard.Disk, to) && room < usable+size && room+size <= free[id]-size && (best == nil || room < free[donor]) {
				best, donor = s.Info, shard.Disk
			}
		}
	}
	if best == nil {
		return r.Pool.Filled(id)
	}
	in, err := r.Commit.Retire(best.ID)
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
