package space

import (
	"maps"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// The reserves are left out of what df promises, but another program could still take
// them. So a disk that is short of space holds them as ballast: an empty file with space
// reserved. A disk with plenty holds it only while claims are being made.
//
// Ballast also measures a quota, which statfs does not show. A disk that refuses space
// which seems to be free is rationed: its ballast takes all that it can get, and only
// that counts as free. Once it gets well more than the reserves, statfs is believed again.

const (
	// plentyBytes of free space take a drive longer to fill than lies between two looks.
	plentyBytes = 1 << 30
	// soundings is the number of steps in which a rationed disk's ballast is filled.
	soundings = 64
	// lingerTime spares a stream of claims the cost of taking the ballast on for each.
	lingerTime = 2 * time.Second
)

// ballastBytes is the size of the reserves on a disk.
func (k *Keeper) ballastBytes(l *Layout, m pool.Member) int64 {
	return l.spareOn(m, k.spareBytes()) + l.journalBytes
}

// bears reports whether a disk should hold ballast. One that is too full for the journal
// cannot record a deletion, so that comes first.
func (k *Keeper) bears(m pool.Member) bool {
	return m.Online() && m.Role == metadata.RoleActive && k.store.Attached(m.ID)
}

// reach is as much of want as a disk's ballast can be, going by statfs. It leaves a
// little for labels and for the disk's own filesystem.
func (k *Keeper) reach(l *Layout, probe disk.Probe, want int64) int64 {
	free := probe.FreeBytes/l.sharers(probe.Filesystem) - k.lastBytes()
	return min(want, probe.BallastBytes+free) / disk.BlockBytes * disk.BlockBytes
}

// Measured suits a disk's ballast to a probe of it, and reports whether it changed.
func (k *Keeper) Measured(m pool.Member, probe disk.Probe) bool {
	if k.options.ReadOnly || !k.claiming.TryRLock() {
		return false
	}
	defer k.claiming.RUnlock()
	l, held := k.now(), probe.BallastBytes
	want := k.ballastBytes(l, m)
	switch {
	case k.bears(m) && l.rationed[m.ID]:
		return false
	case !k.bears(m):
		return held > 0 && gate.DropBallast(m.Disk) == nil
	case probe.FreeBytes+held > plentyBytes+want:
		return held > 0 && k.claims.dropAfter(lingerTime, m.Disk)
	case held > 2*want:
		// Too much ballast still counts as free, so this can wait.
		if k.claims.dropAfter(0, m.Disk) {
			held = 0
		}
	}
	// A small step is not worth the I/O, and a filesystem's own rounding could undo it.
	want = k.reach(l, probe, want)
	return want > held+held/32 && m.Disk.Reserve(disk.BallastFile, want) == nil || held != probe.BallastBytes
}

// Rest has the disks with plenty give their ballast up at once.
func (k *Keeper) Rest() {
	if k.claims.forget() < 2*lingerTime {
		k.pool.Measure()
	}
}

// Measure brings the free space up to date.
func (k *Keeper) Measure() {
	if len(*k.rationed.Load()) > 0 {
		k.claiming.Lock()
		k.pool.Measure()
		k.fillRations()
		k.claiming.Unlock()
	}
	k.pool.Measure()
}

// bearers returns those of the disks that should hold ballast.
func (k *Keeper) bearers(disks []disk.ID) []pool.Member {
	return k.pool.View().Those(func(m pool.Member) bool { return slices.Contains(disks, m.ID) && k.bears(m) })
}

// load has those of the disks that are not rationed hold the reserves and extraBytes, as
// far as statfs shows room, and returns those that refused.
func (k *Keeper) load(disks []disk.ID, extraBytes int64) []pool.Member {
	l := k.now()
	return refusers(k.bearers(disks), func(m pool.Member) error {
		if want := k.reach(l, m.Probe, k.ballastBytes(l, m)+extraBytes); !l.rationed[m.ID] && want > m.Probe.BallastBytes {
			return m.Disk.Reserve(disk.BallastFile, want)
		}
		return nil
	})
}

// weigh is load, and reports whether no disk refused. One that does is rationed, and so
// are those that share its filesystem. The claiming lock is held, here and below.
func (k *Keeper) weigh(disks []disk.ID, extraBytes int64) bool {
	if len(k.load(disks, extraBytes)) == 0 {
		return true
	}
	// Another program may just have taken the space.
	k.pool.Measure()
	short := k.load(disks, extraBytes)
	if len(short) == 0 {
		return true
	}
	rationed := maps.Clone(*k.rationed.Load())
	for _, m := range k.pool.View().Those(k.bears) {
		if slices.ContainsFunc(short, func(s pool.Member) bool { return s.Probe.Filesystem == m.Probe.Filesystem }) {
			rationed[m.ID] = true
			_ = gate.DropBallast(m.Disk) // so that all of them get an even share
		}
	}
	k.rationed.Store(&rationed)
	k.pool.Measure()
	k.fillRations()
	return false
}

// fillRations grows the ballast of the rationed disks in step, since they may draw on
// one quota. The probes must be fresh, and are again afterwards.
func (k *Keeper) fillRations() {
	l := k.now()
	if len(l.rationed) == 0 {
		return
	}
	ample := l.journalBytes + 3*k.spareBytes()
	step := (ample/soundings/disk.BlockBytes + 1) * disk.BlockBytes
	growing, rationed := l.Those(func(m pool.Member) bool { return k.bears(m) && l.rationed[m.ID] }), map[disk.ID]bool{}
	for size := step; size <= soundings*step; size += step {
		for _, m := range refusers(growing, func(m pool.Member) error {
			if size <= m.Probe.BallastBytes {
				return nil
			}
			return m.Disk.Reserve(disk.BallastFile, size)
		}) {
			rationed[m.ID] = true
		}
		growing = slices.DeleteFunc(growing, func(m pool.Member) bool { return rationed[m.ID] })
	}
	k.rationed.Store(&rationed)
	k.pool.Measure()
}

// withoutBallast calls fn while some disks have given their ballast up.
func (k *Keeper) withoutBallast(disks []disk.ID, fn func() error) error {
	refusers(k.bearers(disks), func(m pool.Member) error { return gate.DropBallast(m.Disk) })
	err := fn()
	k.pool.Measure()
	k.fillRations()
	k.weigh(disks, 0)
	return err
}

// refusers calls fn for all members at once, and returns those that it found full. Any
// other error is the pool's to act on.
func refusers(members []pool.Member, fn func(pool.Member) error) (full []pool.Member) {
	for i, err := range parallel.Map(members, fn) {
		if disk.IsFull(err) {
			full = append(full, members[i])
		}
	}
	return full
}
