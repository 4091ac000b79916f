package space

import (
	"fmt"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/placement"
)

// Layout is a view of the pool, seen as room for shards. It never changes.
type Layout struct {
	*pool.View
	// journalBytes of each disk's free space are left for the journal to grow into.
	journalBytes int64
	rationed     map[disk.ID]bool
	usable       func() int64
	scale        func() scale
}

func newLayout(v *pool.View, journalBytes int64, rationed map[disk.ID]bool) *Layout {
	l := &Layout{View: v, journalBytes: journalBytes, rationed: rationed}
	l.usable, l.scale = sync.OnceValue(l.computeUsable), sync.OnceValue(l.computeScale)
	return l
}

// Blank returns the layout that disks will have once they are formatted.
func Blank(v *pool.View) *Layout {
	smallest := v.Members[0].Probe.TotalBytes
	for _, m := range v.Members {
		smallest = min(smallest, m.Probe.TotalBytes)
	}
	return newLayout(v, journal.InitialBytes(smallest), nil)
}

// Place describes members to placement. Each has its room, less what the journal may need.
func (v *Layout) Place(members []pool.Member) []placement.Disk {
	disks := make([]placement.Disk, len(members))
	for i, m := range members {
		disks[i] = placement.Disk{Free: capacity.Net(v.roomOn(m) - v.journalBytes), Device: m.Probe.Device, Host: m.Probe.Host}
	}
	return disks
}

// roomOn is all that the volume could still take of a disk, reserves included.
// Directories on one filesystem each get a share of its free space.
func (v *Layout) roomOn(m pool.Member) int64 {
	if v.rationed[m.ID] {
		return m.Probe.BallastBytes
	}
	return m.Probe.FreeBytes/v.sharers(m.Probe.Filesystem) + m.Probe.BallastBytes
}

func (v *Layout) sharers(filesystem string) int64 {
	return int64(max(1, v.Count(func(m pool.Member) bool { return m.Probe.Filesystem == filesystem && m.TakesShards() })))
}

// UsableBytes is the length of shard that new segments can still put in each slot.
func (v *Layout) UsableBytes() int64 { return v.usable() }

func (v *Layout) computeUsable() int64 {
	takers := v.Those(pool.Member.TakesShards)
	if len(takers) == 0 {
		return 0
	}
	return placement.Usable(v.Place(takers), min(v.Code.N, len(takers)))
}

// Choose returns the disks for a new segment. While fewer than n are online, absent
// ones fill the other slots, and get their shards when they return or are replaced.
func (v *Layout) Choose(shardBytes int64) ([]disk.ID, error) {
	takers := v.Those(pool.Member.TakesShards)
	chosen, err := spread(v.Place(takers), min(v.Code.N, len(takers)), shardBytes)
	if err != nil {
		return nil, err
	}
	var ids []disk.ID
	for _, i := range chosen {
		ids = append(ids, takers[i].ID)
	}
	for _, m := range v.Members {
		if len(ids) < v.Code.N && m.Role == metadata.RoleActive && !slices.Contains(ids, m.ID) {
			ids = append(ids, m.ID)
		}
	}
	if len(ids) < v.Code.N {
		return nil, fmt.Errorf("the code needs %d disks and the volume has %d", v.Code.N, len(ids))
	}
	return ids, nil
}
