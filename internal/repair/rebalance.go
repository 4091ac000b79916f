package repair

import (
	"cmp"
	"context"
	"maps"
	"slices"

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

// nextDonation returns a segment whose shard the fullest disk that can give one should give.
func (r *Repairer) nextDonation(v *pool.View, to pool.Member) (*segment.Info, disk.ID) {
	free, usable := freeBytes(r.Space.Layout(v)), r.Space.Layout(v).UsableBytes()
	fits := func(in *segment.Info, donor disk.ID) bool {
		_, gives := in.SlotOn(donor)
		_, holds := in.SlotOn(to.ID)
		size, room := in.FileBytes(), free[donor]
		return gives && !holds && in.Stripes() > 0 && len(in.Lost) == 0 &&
			free[to.ID]-size > usable && room < usable+size && room+size <= free[to.ID]-size &&
			in.Present(v.Online) >= in.Code.K && r.Array.CopyOn(to.Disk, in) == nil && !crowds(v, in, donor, to)
	}
	fullestFirst := func(a, b disk.ID) int { return cmp.Or(cmp.Compare(free[a], free[b]), cmp.Compare(a, b)) }
	return r.donors.find(slices.SortedFunc(maps.Keys(free), fullestFirst), r.Catalog.Snapshot().From, fits)
}

// rebalance moves one shard to a new disk.
func (r *Repairer) rebalance(ctx context.Context, id disk.ID) error {
	r.Pool.Measure()
	v := r.Pool.View()
	to, _ := v.Member(id)
	if !to.TakesShards() || !to.Filling {
		return nil
	}
	best, donor := r.nextDonation(v, to)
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
