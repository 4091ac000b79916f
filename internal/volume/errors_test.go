package volume

import (
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

func TestErrorsHaveADateUntilTheyAreCleared(t *testing.T) {
	r := newRig(t, 4, 2, 2, 64<<20)
	before := time.Now().Truncate(time.Second)
	r.world.FailSyncs(diskPath(0), 1)
	r.append("a", 1<<20)
	r.check(r.Sync())
	r.pool.View().Members[1].Disk.CountChecksumErrors(3)
	r.Tick()
	reopen := func() []report.Disk {
		r.check(r.Close())
		r.open(r.paths...)
		return r.Status().Disks
	}
	for i, d := range reopen() {
		if erred := i < 2; d.HasErrors() != erred || d.LastError.Before(before) == erred || !d.ErrorsCleared.IsZero() {
			t.Errorf("after a remount, disk %d is %+v", i, d)
		}
	}

	r.pool.View().Members[1].Disk.CountChecksumErrors(1)
	r.check(r.ClearErrors(diskPath(1)))
	if d := reopen(); !d[0].HasErrors() || d[1].HasErrors() || !d[1].LastError.IsZero() || d[1].ErrorsCleared.Before(before) {
		t.Errorf("with the second cleared, they are %+v", d)
	}
	r.check(r.ClearErrors(""))
	if d := r.Status().Disks[0]; d.HasErrors() {
		t.Errorf("with all cleared, the first is %+v", d)
	}
}

// lateFull is a disk on NFS, which takes writes and tells only a sync that there was no room.
type lateFull struct {
	disk.Backend
	full *atomic.Bool
}

func (b lateFull) Sync(name string) error {
	if b.full.Load() {
		return syscall.EDQUOT
	}
	return b.Backend.Sync(name)
}

func TestADiskThatASyncFindsFullIsNotFaultedAndComesBack(t *testing.T) {
	r := newRig(t, 4, 2, 2, 64<<20)
	r.check(r.Close())
	var full atomic.Bool
	var err error
	r.Volume, err = Open(Options{Disks: r.paths, Manual: true, ShardBytes: 256 << 10, Open: func(path string, create bool) (disk.Backend, error) {
		b, err := r.world.Open(path, create)
		if err == nil && path == diskPath(0) {
			b = lateFull{b, &full}
		}
		return b, err
	}})
	r.check(err)
	defer func() { r.check(r.Close()) }()

	full.Store(true)
	r.append("a", 1<<20)
	r.check(r.Sync())
	for range 3 {
		if d := r.Status().Disks[0]; d.State != report.DiskMissing || d.Cause != report.CauseFull || d.HasErrors() {
			t.Fatalf("the full disk is %+v", d)
		}
		r.Tick()
	}
	full.Store(false)
	r.waitFor(report.Healthy)
}
