package space

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/placement"
)

// claim is the one way by which space on the disks is taken. plan says, from the
// figures, which disks have room beside their reserves, and take then takes it.
//
// The figures may be out of date, and know nothing of quotas. So take first runs while
// those disks hold their ballast, and cannot reach the reserves whatever the figures say.
// Only if it fails, and plan still agrees after a fresh look, does the ballast give way.
//
// That takes turns, since one claim must not get the room that was made for another. On
// disks with plenty nothing gives way, so there no claim waits for the I/O of another.
func (k *Keeper) claim(plan func(*Layout) ([]disk.ID, error), take func() error) error {
	defer k.pool.Measure()
	ballastStays := k.claims.begin()
	defer k.claims.end()
	if ballastStays {
		if done, err := k.claimFromPlenty(plan, take); done {
			return err
		}
	}
	k.claiming.Lock()
	defer k.claiming.Unlock()
	disks, err := plan(k.now())
	// Space may have been freed since the last look, or a quota raised.
	if disk.IsFull(err) {
		k.pool.Measure()
		k.fillRations()
		disks, err = plan(k.now())
	}
	for tries := len(k.pool.View().Members); tries > 0 && err == nil && !k.weigh(disks, 0); tries-- {
		disks, err = plan(k.now())
	}
	if err != nil {
		return err
	}
	if err := take(); !disk.IsFull(err) {
		return err
	}
	k.pool.Measure()
	k.fillRations()
	k.weigh(disks, 2*k.spareBytes())
	if disks, err = plan(k.now()); err != nil {
		return err
	}
	return k.withoutBallast(disks, take)
}

// claimFromPlenty is done unless a disk is short of space, or turns out to be.
func (k *Keeper) claimFromPlenty(plan func(*Layout) ([]disk.ID, error), take func() error) (done bool, err error) {
	k.claiming.RLock()
	defer k.claiming.RUnlock()
	l := k.now()
	disks, err := plan(l)
	scarce := func(m pool.Member) bool { return l.roomOn(m) <= plentyBytes+k.ballastBytes(l, m) }
	if err != nil || slices.ContainsFunc(k.bearers(disks), scarce) || len(k.load(disks, 0)) > 0 {
		return false, nil
	}
	err = take()
	return !disk.IsFull(err), err
}

// keepBytes is the room that a class must leave on a disk.
func (k *Keeper) keepBytes(l *Layout, m pool.Member, c Class) int64 {
	spare := l.spareOn(m, max(0, k.spareBytes()-k.catalog.OpenBytes()/int64(l.Code.K)))
	switch c {
	case Grows:
		return l.journalBytes + spare
	case Steady:
		return l.journalBytes/2 + spare
	default:
		return k.lastBytes()
	}
}

// lastBytes is the room that only deleting may take.
func (k *Keeper) lastBytes() int64 { return int64(k.store.LogBytes()) / 2 }

// WithReserves returns the layout for data that must move, which may use nearly all the reserves.
func (k *Keeper) WithReserves() *Layout {
	l := k.now()
	return newLayout(l.View, k.lastBytes(), l.rationed)
}

// ClaimSegment chooses the disks for a new segment, and has create reserve its shards.
// They have the full length, or else the most that there is room for, but no less than
// leastBytes. The spare may end up in the new segment, where FreeBytes keeps it back.
func (k *Keeper) ClaimSegment(c Class, leastBytes int64, create func(disks []disk.ID, shardBytes int64) error) error {
	var disks []disk.ID
	var size int64
	return k.claim(func(l *Layout) (_ []disk.ID, err error) {
		if c == Moves {
			l = k.WithReserves()
		}
		for size = max(k.ShardBytes(), leastBytes); ; size = max(size/2, leastBytes) {
			if disks, err = l.Choose(size); !errors.Is(err, placement.ErrNoRoom) {
				return disks, err
			}
			if size == leastBytes {
				return nil, ErrFull
			}
		}
	}, func() error {
		k.KeepSpare(size)
		return create(disks, size)
	})
}

// ClaimShard has reserve take this many more bytes on a disk, for a shard that is being
// rebuilt or moved. It may use the spare only for a slot of that disk's own, or of the
// disk that it replaces: a rebuild into the free space of others would take it all.
func (k *Keeper) ClaimShard(id disk.ID, bytes int64, ownSlot bool, reserve func() error) error {
	return k.claim(func(l *Layout) ([]disk.ID, error) {
		m, ok := l.Member(id)
		keep := k.keepBytes(l, m, Grows)
		if ownSlot {
			keep = l.journalBytes / 2
		}
		if ok && bytes > max(0, l.roomOn(m)-keep) {
			return nil, fmt.Errorf("%s has no room for another shard; delete some files, or add a disk: %w", m.Path, syscall.ENOSPC)
		}
		return []disk.ID{id}, nil
	}, reserve)
}

// FitsRewrite returns ErrFull if moving a segment's live bytes would use up the spare
// for good. frees says whether the segment goes afterwards. Compaction always fits,
// but a reshape may take more than it frees.
func (k *Keeper) FitsRewrite(in *segment.Info, liveBytes int64, frees bool) error {
	v := k.pool.View()
	if frees {
		if in.Code == v.Code {
			return nil
		}
		width := max(1, min(v.Code.N, v.Count(pool.Member.TakesShards)))
		liveBytes -= in.ShardBytes() * int64(in.Present(v.Online)*v.Code.K) / int64(width)
	}
	if liveBytes > k.FreeBytes() {
		if k.Measure(); liveBytes > k.FreeBytes() {
			return ErrFull
		}
	}
	return nil
}

// Rescue runs write, which stores a segment's accepted data and has found a disk
// full, with the ballast out of its way.
func (k *Keeper) Rescue(in *segment.Info, write func() error) error {
	k.claiming.Lock()
	defer k.pool.Measure()
	defer k.claiming.Unlock()
	var disks []disk.ID
	for _, shard := range in.Shards {
		disks = append(disks, shard.Disk)
	}
	return k.withoutBallast(disks, write)
}
