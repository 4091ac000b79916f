package repair_test

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

func TestAMountThatOnlyReadsCountsMissingAndShortShards(t *testing.T) {
	r := newRig(t, 4, 2, 2)
	r.put("a", 5*shardBytes)
	r.unmount()
	shard := r.newest(at(0))
	r.world.DeleteFile(at(0), shard)
	writes := r.world.Mutations()
	r.open(true)
	if s := r.expect(report.Degraded); s.Tolerates != 1 {
		t.Errorf("with one shard missing it tolerates %d", s.Tolerates)
	}
	r.world.TruncateFile(at(1), shard, 3*disk.BlockBytes)
	if s := r.waitFor(report.Degraded); s.Tolerates != 0 {
		t.Errorf("with another cut short it tolerates %d", s.Tolerates)
	}
	r.world.DeleteFile(at(2), shard)
	if err := r.read("a"); !errors.Is(err, syscall.EIO) {
		t.Fatalf("the read gave %v", err)
	}
	r.expect(report.Damaged)
	if r.world.Mutations() != writes {
		t.Error("it wrote to the disks")
	}
}

func TestAMountThatWritesKnowsOfMissingShardsBeforeAnyJobRuns(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", shardBytes)
	r.unmount()
	r.world.DeleteDir(at(0), segment.Dir)
	r.mount()
	r.expect(report.Degraded)
	r.waitForQuiet()
}

// refusing is a disk that fails with err to read its shards, or to list them.
type refusing struct {
	disk.Backend
	err     *atomic.Pointer[error]
	listing bool
}

func (b refusing) refusal(name string) error {
	if err := b.err.Load(); err != nil && strings.HasPrefix(name, segment.Dir) && (name == segment.Dir) == b.listing {
		return fmt.Errorf("open %s: %w", name, *err)
	}
	return nil
}

func (b refusing) List(dir string) ([]disk.Entry, error) {
	if err := b.refusal(dir); err != nil {
		return nil, err
	}
	files, err := b.Backend.List(dir)
	for i, f := range files {
		files[i].Denied = disk.IsDenied(b.refusal(dir + "/" + f.Name))
	}
	return files, err
}

func (b refusing) ReadAt(name string, p []byte, off int64) (int, error) {
	if err := b.refusal(name); err != nil {
		return 0, err
	}
	return b.Backend.ReadAt(name, p, off)
}

func (b refusing) ReadBlocks(name string, t disk.Table, runs []disk.Run, p []byte) error {
	if err := b.refusal(name); err != nil {
		return err
	}
	return b.Backend.ReadBlocks(name, t, runs, p)
}

func (b refusing) VerifyBlocks(name string, t disk.Table, run disk.Run) error {
	if err := b.refusal(name); err != nil {
		return err
	}
	return b.Backend.VerifyBlocks(name, t, run)
}

// refuse has the first disks refuse from the next mount on, until mend is called.
func (r *rig) refuse(disks int, cause error, listing bool) (mend func()) {
	var refusal atomic.Pointer[error]
	refusal.Store(&cause)
	r.opener = func(path string, create bool) (disk.Backend, error) {
		b, err := r.world.Open(path, create)
		if err == nil && path < at(disks) {
			b = refusing{b, &refusal, listing}
		}
		return b, err
	}
	return func() { refusal.Store(nil) }
}

func TestAVolumeIsNotHealthyWhileADiskCannotBeListed(t *testing.T) {
	for _, readOnly := range []bool{true, false} {
		r := newRig(t, 3, 2, 1)
		r.put("a", shardBytes)
		r.unmount()
		mend := r.refuse(1, syscall.EIO, true)
		r.open(readOnly)
		r.expect(report.Degraded)
		if s := r.waitFor(report.Degraded); !strings.Contains(s.Problems[0], "cannot be listed") {
			t.Errorf("status reports %q", s.Problems)
		}
		mend()
		r.waitForQuiet()
	}
}

func TestDeniedShardsAreNeitherDamagedNorRebuilt(t *testing.T) {
	for _, disks := range []int{1, 3} {
		r := newRig(t, 3, 2, 1)
		r.put("a", 5*shardBytes)
		r.waitForQuiet()
		r.unmount()
		mend := r.refuse(disks, syscall.EACCES, false)
		r.mount()
		if err := r.read("a"); disks == 1 && err != nil || disks == 3 && (!disk.IsDenied(err) || !strings.Contains(err.Error(), "chown")) {
			t.Errorf("with %d disks denied the read gave %v", disks, err)
		}
		written := r.world.Counters(at(0)).BlockWrittenBytes
		r.check(r.StartScrub(0))
		s := r.waitFor(report.Degraded)
		if f := s.Findings[0]; f.Gravity != report.Blocked || !strings.Contains(f.Message, "permission denied") || s.Tolerates > 0 || s.Disks[0].ChecksumErrors > 0 {
			t.Errorf("status is %+v", s)
		}
		if r.world.Counters(at(0)).BlockWrittenBytes != written {
			t.Error("a denied shard was written to")
		}
		mend()
		r.waitFor(report.Healthy)
		r.verify()
	}
}
