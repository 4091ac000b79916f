package volume

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

const shortDeadline = 300 * time.Millisecond

// drowsy is a rig of 2+1 and a spare, with a short deadline and nothing in its caches.
type drowsy struct {
	*rig
	patience time.Duration
	openings atomic.Int32
}

func newDrowsy(t *testing.T, patience time.Duration) *drowsy {
	t.Parallel()
	r := &drowsy{rig: newRig(t, 3, 2, 1, 64<<20), patience: patience}
	r.append("old", 600<<10)
	r.check(r.Add([]string{diskPath(9)}, true))
	r.waitFor(report.Healthy)
	r.check(r.Close())
	r.mount()
	return r
}

func (r *drowsy) mount() {
	v, err := Open(Options{
		Disks: r.paths, Manual: true, Deadline: shortDeadline, Patience: r.patience, SpareAfter: time.Nanosecond,
		ShardBytes: 256 << 10, SubChunkBytes: 8 << 10,
		Open: func(path string, create bool) (disk.Backend, error) {
			r.openings.Add(1)
			return r.world.Open(path, create)
		},
	})
	r.check(err)
	r.Volume = v
	r.Cleanup(func() { _ = v.Close() })
}

// nap has disks sleep through several deadlines, and wake one after another.
func (r *drowsy) nap(paths ...string) {
	for i, path := range paths {
		r.world.SetHung(path, true)
		time.AfterFunc(time.Duration(3+i)*shortDeadline, func() { r.world.SetHung(path, false) })
	}
}

func (r *drowsy) expectUnharmed() {
	r.Helper()
	for limit := time.Now().Add(time.Minute); r.Status().State != report.Healthy && time.Now().Before(limit); {
		r.check(r.Wait(r.Context()))
	}
	for _, d := range r.waitFor(report.Healthy).Disks {
		if (d.Path == diskPath(9)) != (d.State == report.DiskSpare) || d.ReadErrors+d.WriteErrors+d.ChecksumErrors > 0 {
			r.Errorf("a nap left %+v", d)
		}
	}
}

func TestDisksThatSleepTogetherOnlyPause(t *testing.T) {
	for name, use := range map[string]func(*drowsy){
		"a read":  func(r *drowsy) { r.nap(r.paths...); r.verify() },
		"a write": func(r *drowsy) { r.nap(r.paths...); r.append("new", 600<<10); r.check(r.Sync()) },
		"an fsync": func(r *drowsy) {
			r.append("new", 100)
			r.nap(r.paths...)
			r.check(r.Sync())
		},
		"a mount": func(r *drowsy) {
			r.check(r.Close())
			r.nap(append([]string{diskPath(9)}, r.paths...)...)
			r.mount()
			r.append("new", 100)
			r.check(r.Sync())
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newDrowsy(t, time.Minute)
			use(r)
			r.expectUnharmed()
		})
	}
}

func TestADiskThatWasDroppedAsleepIsWaitedForOnceItIsNeeded(t *testing.T) {
	for name, use := range map[string]func(*drowsy){
		"a read":  func(r *drowsy) { r.verify() },
		"a write": func(r *drowsy) { r.append("new", 600<<10); r.check(r.Sync()) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newDrowsy(t, time.Minute)
			r.world.SetHung(r.paths[0], true)
			r.Tick()
			r.world.Unplug(r.paths[1])
			r.nap(r.paths[0])
			use(r)
			r.world.Replug(r.paths[1])
			r.Tick()
			r.expectUnharmed()
		})
	}
}

func TestACommitWaitsForADiskThatWasDroppedAsleep(t *testing.T) {
	r := newDrowsy(t, time.Minute)
	r.world.SetHung(r.paths[0], true)
	r.Tick()
	r.append("new", 100)
	r.world.Unplug(r.paths[1])
	r.world.Unplug(diskPath(9))
	r.nap(r.paths[0])
	r.check(r.Sync())
	r.world.Replug(r.paths[1])
	r.world.Replug(diskPath(9))
	r.Tick()
	r.expectUnharmed()
}

func TestADiskThatStaysHungIsNotTriedAgainAndAgainButReturnsWhenItAnswers(t *testing.T) {
	r := newDrowsy(t, time.Minute)
	r.world.SetHung(r.paths[0], true)
	// The stuck call returns some time after its fake disk is closed, so one try is due. That
	// one stays stuck.
	before := r.openings.Load() + 1
	for limit := time.Now().Add(time.Minute); r.openings.Load() < before && time.Now().Before(limit); {
		r.Tick()
	}
	for range 10 {
		r.Tick()
	}
	if d := r.Status().Disks[0]; r.openings.Load() != before || d.Cause != report.CauseHung {
		t.Errorf("%+v was opened %d more times", d, r.openings.Load()-before)
	}
	r.world.SetHung(r.paths[0], false)
	r.expectUnharmed()
}

func TestPatienceWithSleepingDisksEnds(t *testing.T) {
	r := newDrowsy(t, 3*shortDeadline)
	r.append("new", 100)
	for _, path := range r.paths {
		r.world.SetHung(path, true)
	}
	if err := r.Sync(); err == nil || errors.Is(err, syscall.ENOSPC) {
		t.Errorf("an fsync with no disk gave %v", err)
	}
	for _, path := range r.paths {
		r.world.SetHung(path, false)
	}
	r.expectUnharmed()
}
