package space

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// Compaction has to write before it can free. Its room is left out of what df
// promises, but another program or a rebuild could still take it. So a disk that is
// short of space holds that room as ballast: an empty file with space reserved.

// plentyBytes of free space take a drive longer to fill than lies between two looks.
const plentyBytes = 1 << 30

// SpareBytes is the room that each disk keeps for rewriting the largest segment.
func (k *Keeper) SpareBytes() int64 { return k.spareBytes.Load() }

// KeepSpare raises SpareBytes.
func (k *Keeper) KeepSpare(bytes int64) {
	for old := k.spareBytes.Load(); old < bytes && !k.spareBytes.CompareAndSwap(old, bytes); {
		old = k.spareBytes.Load()
	}
}

// WithoutBallast calls fn while some disks have given their ballast up.
func (k *Keeper) WithoutBallast(disks []*disk.Disk, fn func()) {
	k.ballast.Lock()
	defer k.ballast.Unlock()
	for _, d := range disks {
		_ = d.Truncate(disk.BallastFile, 0) // fn finds out whether that made room
	}
	fn()
}

// Measured suits a disk's ballast to its space, and reports whether it changed.
func (k *Keeper) Measured(m pool.Member, probe disk.Probe) bool {
	if probe.BallastBytes == 0 && probe.FreeBytes >= plentyBytes {
		return false
	}
	if k.readOnly || !k.ballast.TryRLock() {
		return false
	}
	defer k.ballast.RUnlock()
	v, held := k.Layout(k.pool.View()), probe.BallastBytes
	// The journal comes first: a disk that is too full for it cannot record a deletion.
	needed := m.Role == metadata.RoleActive && k.store.Attached(m.ID)
	if !needed || probe.FreeBytes > 2*plentyBytes {
		return held > 0 && m.Disk.Truncate(disk.BallastFile, 0) == nil
	}
	room := probe.FreeBytes/v.sharers(probe.Filesystem) - v.journalBytes
	want := min(max(k.SpareBytes(), v.ShardBytes()), held+room) / disk.BlockBytes * disk.BlockBytes
	return want > held && probe.FreeBytes < plentyBytes && m.Disk.Reserve(disk.BallastFile, want) == nil
}
