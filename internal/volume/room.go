package volume

import (
	"cmp"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Room measures the disks afresh, and describes their space.
func (v *Volume) Room() capacity.Room {
	v.space.Measure()
	r := v.roomOf(v.pool.View())
	r.DeadBytes, r.OpenBytes = min(v.reclaimer.ReclaimableBytes(), r.StoredBytes), v.catalog.OpenBytes()
	return r
}

// Flush is Sync that also makes a stripe of each tail, so that reads come from the disks.
func (v *Volume) Flush() error {
	if err := v.pool.Writable(); err != nil {
		return err
	}
	return v.log.Flush()
}

func (v *Volume) roomOf(view *pool.View) capacity.Room {
	totals := v.catalog.Totals()
	// The shards of an open segment already take their full length.
	for _, w := range v.catalog.Writers() {
		in, reservedBytes := w.Info(), w.Room()
		for _, shard := range in.Shards {
			share := totals.ByDisk[shard.Disk]
			share.Bytes += reservedBytes / int64(in.Code.K)
			totals.ByDisk[shard.Disk] = share
		}
	}
	r := roomIn(v.space.Layout(view), totals)
	r.SpareBytes = cmp.Or(v.options.ShardBytes, r.SpareBytes)
	return r
}

func roomIn(l *space.Layout, totals catalog.Totals) capacity.Room {
	r := capacity.Room{
		Code: l.Code, SpareBytes: l.ShardBytes(), StoredBytes: totals.StoredBytes,
		Absent: l.Count(func(m pool.Member) bool { return m.Role == metadata.RoleActive && !m.Online() }),
	}
	takers := l.Those(pool.Member.TakesShards)
	for i, d := range l.Place(takers) {
		r.Disks = append(r.Disks, capacity.Disk{Disk: d, HeldBytes: totals.ByDisk[takers[i].ID].Bytes, Filesystem: takers[i].Probe.Filesystem})
	}
	return r
}

// withUnusable adds what df has no use for, and takes longer to work out.
func withUnusable(s report.Space, r capacity.Room) report.Space {
	s.UnusableBytes, s.BetterShape = r.UnusableBytes(), r.Better()
	return s
}

// otherBytes sums what is in use on the filesystems of new disks. It passes over those with little,
// since a filesystem's own reserve looks the same.
func otherBytes(l *space.Layout) (sum int64) {
	seen := map[string]bool{}
	for _, m := range l.Members {
		if used := m.Probe.TotalBytes - m.Probe.FreeBytes; used > m.Probe.TotalBytes/4 && !seen[m.Probe.Filesystem] {
			sum, seen[m.Probe.Filesystem] = sum+used, true
		}
	}
	return sum
}
