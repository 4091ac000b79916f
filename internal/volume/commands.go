package volume

import (
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/placement"
)

// Each command records its intent and returns. The work follows from that record,
// so it goes on after a restart. A disk is named by its path, its URL or its id.

// planned passes on a command's outcome once the status shows the work it caused.
func (v *Volume) planned(err error) error {
	v.scheduler.Retry()
	v.scheduler.Replan()
	return err
}

// Replace has the directory at newPath take over from a disk, or with an empty
// newPath, whatever now stands at the disk's own.
func (v *Volume) Replace(old, newPath string) error {
	v.suspects.AllDisks()
	return v.planned(v.pool.Commands.Replace(old, newPath))
}

// Add takes directories into use, or keeps them as spares.
func (v *Volume) Add(paths []string, spare bool) error {
	return v.planned(v.pool.Commands.Add(paths, spare))
}

// Online takes back a disk that is offline or faulted.
func (v *Volume) Online(name string) error { return v.planned(v.pool.Commands.Online(name)) }

// ClearErrors resets the error counts of a disk, or with an empty name, those of all.
func (v *Volume) ClearErrors(name string) error { return v.pool.Commands.ClearErrors(name) }

// Offline releases a disk, unless that would make data unreadable or stop writes.
func (v *Volume) Offline(name string) error {
	if v.admit.MayRecord() {
		// A disk that cannot be swept may be the very one to take out.
		v.scheduler.Exclusively(func(context.Context) { _ = v.repairer.SweepAll() })
	}
	return v.planned(v.pool.Commands.Offline(name, func(view *pool.View, m pool.Member) error {
		if !m.Online() || m.Role == metadata.RoleSpare {
			return nil
		}
		others := func(id disk.ID) bool { return id != m.ID && view.Online(id) }
		needed := view.Count(func(o pool.Member) bool { return o.TakesShards() && o.ID != m.ID }) < view.Code.K
		for _, s := range v.catalog.Snapshot().List() {
			_, holds := s.SlotOn(m.ID)
			needed = needed || holds && s.Stripes() > 0 && s.Margin(others) < 0
		}
		if needed {
			return fmt.Errorf("%s cannot go offline, since the volume has no redundancy left; bring the other disks back or replace them first", m.Path)
		}
		return nil
	}))
}

// Remove drains a disk and forgets it, unless the others cannot hold the data.
func (v *Volume) Remove(name string) error {
	v.pool.Measure()
	return v.planned(v.pool.Commands.Remove(name, func(view *pool.View, m pool.Member) error {
		if m.Role != metadata.RoleActive {
			return nil
		}
		stays := func(o pool.Member) bool { return o.Role == metadata.RoleActive && o.ID != m.ID }
		width, length := view.Code.N, int64(0)
		for _, s := range v.catalog.Snapshot().List() {
			if _, holds := s.SlotOn(m.ID); holds {
				width = max(width, s.Code.N)
			}
			length += s.ShardBytes()
		}
		if left := view.Count(stays); left < width {
			return fmt.Errorf("%s cannot be removed: a stripe spans %d disks, and %d would be left; use `msrfs replace`, or first add a disk or reshape to a narrower code", m.Path, width, left)
		}
		rest := view.Those(func(o pool.Member) bool { return stays(o) && o.Online() })
		if len(rest) < width {
			return fmt.Errorf("%s cannot be removed while other disks are absent; bring them back or replace them first", m.Path)
		}
		if short := (length - v.capacity(view, rest, view.Code.N)) * int64(view.Code.K); short > 0 {
			return fmt.Errorf("%s cannot be removed: the other disks lack the space for %s of the data; delete some files, or add a disk", m.Path, humanize.IBytes(uint64(short)))
		}
		return nil
	}))
}

// capacity is the length of shard that would fit in each of n slots on these
// members, were they emptied first.
func (v *Volume) capacity(view *pool.View, members []pool.Member, n int) int64 {
	held := v.catalog.Totals().ByDisk
	disks := v.space.Layout(view).Place(members)
	for i, m := range members {
		disks[i].Free += held[m.ID].Bytes
	}
	return placement.Usable(disks, n)
}

// Reshape changes the code to the one that capacity.Room.Reshaped gives.
func (v *Volume) Reshape(data, parity, helpers int, family codec.Family) error {
	v.pool.Measure()
	err := v.pool.Commands.SetCode(func(view *pool.View) (codec.Params, error) {
		return v.roomOf(view).Reshaped(data, parity, helpers, family)
	})
	if err == nil {
		err = v.admit.Update(space.Steady, func(tx *metadata.Tx) error {
			ledger.DealAll((*engine.Tx)(tx))
			return nil
		})
	}
	if level := int(v.Settings().Compression); err == nil && level > 0 {
		err = v.recode(level)
	}
	if err == nil {
		// The data is to move, whatever the disks that are away may need.
		if !v.admit.MayDestroy() {
			v.engine().Insist()
		}
		err = v.log.Flush()
	}
	return v.planned(err)
}

// StartScrub begins or resumes a scrub. A rate of zero is no limit.
func (v *Volume) StartScrub(bytesPerSecond int64) error {
	return v.scrub(func() error { return v.scrubber.Start(bytesPerSecond) })
}

// PauseScrub stops a scrub where it is, until StartScrub.
func (v *Volume) PauseScrub() error { return v.scrub(v.scrubber.Pause) }

// CancelScrub abandons a scrub.
func (v *Volume) CancelScrub() error { return v.scrub(v.scrubber.Cancel) }

func (v *Volume) scrub(change func() error) error {
	if err := v.pool.Writable(); err != nil {
		return err
	}
	return v.planned(errors.Join(change(), v.commit.Sync()))
}

// Warnings says what speaks against directories that Add or Replace is about to be given.
func (v *Volume) Warnings(old string, paths []string) []string {
	return v.pool.Commands.Warnings(old, paths)
}
