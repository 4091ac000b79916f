package space_test

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

const endless = 1 << 20

// A storm prepares what it needs while there is room, and returns the change that it
// repeats and how often it can.
var storms = map[string]func(r *rig) (limit int, change func(int) error){
	"renames": func(r *rig) (int, func(int) error) {
		const links = 4000
		ino := r.create("file")
		for i := range links {
			_, err := r.Tree().Link(ino, tree.Root, fmt.Sprint(i))
			r.check(err)
		}
		return links, func(i int) error { return r.Tree().Rename(tree.Root, fmt.Sprint(i), tree.Root, r.longName(), 0) }
	},
	"links": func(r *rig) (int, func(int) error) {
		ino := r.create("file")
		return endless, func(int) error {
			_, err := r.Tree().Link(ino, tree.Root, r.longName())
			return err
		}
	},
	"attributes that stop compressing": func(r *rig) (int, func(int) error) {
		var files []tree.Ino
		for i := range 100 {
			files = append(files, r.create(fmt.Sprint(i)))
			r.check(r.Tree().SetXattr(files[i], "user.a", make([]byte, 16<<10), 0))
		}
		return len(files), func(i int) error { return r.Tree().SetXattr(files[i], "user.a", r.noise(16<<10), 0) }
	},
	"punches": func(r *rig) (int, func(int) error) {
		const size = 128 << 10
		r.write("file", size)
		ino := r.ino("file")
		return size / 2, func(i int) error {
			return r.Tree().Fallocate(ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(2*i), 1)
		}
	},
	"clones": func(r *rig) (int, func(int) error) {
		r.write("file", 1)
		ino := r.ino("file")
		return endless, func(i int) error {
			_, err := r.Tree().Clone(ino, 0, ino, int64(i+1)*pieceBytes+int64(r.random.Uint64()%1000), 100)
			return err
		}
	},
	"writes of a byte": func(r *rig) (int, func(int) error) {
		ino := r.create("file")
		return endless, func(int) error {
			_, err := r.Tree().Write(ino, []byte{1}, int64(r.random.Uint64()>>8), 0)
			return err
		}
	},
}

var settings = map[string]func(t *testing.T) *rig{
	"equal disks":   func(t *testing.T) *rig { return newRig(t, 2, 1, false, diskBytes, diskBytes, diskBytes) },
	"unequal disks": func(t *testing.T) *rig { return newRig(t, 2, 1, false, diskBytes, 2*diskBytes, diskBytes/2, diskBytes) },
	"a quota":       func(t *testing.T) *rig { return newRig(t, 2, 1, true, diskBytes, diskBytes, diskBytes) },
}

// deleteAndRefill demands that every way of deleting works, and gives the space back.
func (r *rig) deleteAndRefill() {
	r.Helper()
	r.check(r.Tree().RemoveXattr(r.ino("marked"), "user.mark"))
	r.check(r.Tree().Unlink(tree.Root, "marked"))
	r.check(r.Tree().Rmdir(tree.Root, "directory"))
	r.check(r.Sync())
	_, err := r.Tree().SetAttr(r.ino("doomed"), tree.Change{Size: new(int64(0))})
	r.check(errors.Join(err, r.Sync()))
	r.check(r.Wait(r.Context()))
	r.write("new", int64(len(r.kept))/3)
	r.verify()
}

func (r *rig) prepareDeletions() {
	r.check(r.Tree().SetXattr(r.create("marked"), "user.mark", []byte("x"), 0))
	_, err := r.Tree().Create(tree.Root, "directory", tree.Node{Mode: syscall.S_IFDIR | 0o700})
	r.check(err)
}

func TestNoStormTakesTheRoomThatDeletingNeeds(t *testing.T) {
	for setting, build := range settings {
		for name, storm := range storms {
			t.Run(setting+"/"+name, func(t *testing.T) {
				r := build(t)
				r.prepareDeletions()
				r.write("slack", 3*shardBytes)
				limit, change := storm(r)
				r.interleave(endless)
				r.check(r.Tree().Unlink(tree.Root, "slack"))
				done := 0
				for range 2 {
					done += r.untilFull(limit-done, func(i int) error { return change(done + i) })
					r.remount()
				}
				if done == 0 || done == limit {
					t.Fatalf("%d of %d changes were accepted", done, limit)
				}
				r.deleteAndRefill()
			})
		}
	}
}

func TestDeletingWorksOnDisksThatAnotherProgramKeepsFull(t *testing.T) {
	r := newRig(t, 2, 1, false, diskBytes, diskBytes, diskBytes)
	r.prepareDeletions()
	const names = 600
	for i := range names {
		r.check(r.Tree().SetXattr(r.create(fmt.Sprint(i)), "user.a", r.noise(300), 0))
	}
	r.interleave(128)
	r.Tick()
	r.squeeze()
	r.untilFull(endless, func(int) error { return r.Tree().SetXattr(r.ino("kept"), "user."+r.longName(), nil, 0) })
	r.remount()
	for i := range names {
		r.squeeze()
		r.check(r.Tree().Unlink(tree.Root, fmt.Sprint(i)))
		r.check(r.Sync())
	}
	r.deleteAndRefill()
}

func TestChangesThatAddNothingGoOnWithoutEndOnAFullVolume(t *testing.T) {
	for setting, build := range settings {
		t.Run(setting, func(t *testing.T) {
			r := build(t)
			ino := r.create("0000")
			r.interleave(endless)
			r.untilFull(endless, func(int) error { return r.Tree().SetXattr(ino, "user."+r.longName(), nil, 0) })
			for i := range 3000 {
				_, err := r.Tree().SetAttr(ino, tree.Change{Mode: new(uint32(i) & 0o777)})
				r.check(errors.Join(err, r.Tree().Rename(tree.Root, fmt.Sprintf("%04d", i), tree.Root, fmt.Sprintf("%04d", i+1), 0), r.Sync()))
			}
			r.verify()
		})
	}
}

func TestWhatWasDeletedIsThereForFallocateAtOnce(t *testing.T) {
	r := settings["equal disks"](t)
	ino := r.create("file")
	r.interleave(endless)
	size := int64(len(r.kept)) * 3 / 4
	if err := r.Tree().Fallocate(ino, 0, 0, size); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("on a full volume: %v", err)
	}
	r.check(r.Tree().Unlink(tree.Root, "doomed"))
	r.check(r.Tree().Fallocate(ino, 0, 0, size))
}

func TestTheJournalsRoomIsBackOnceWaitReturns(t *testing.T) {
	r := settings["equal disks"](t)
	r.check(r.Wait(r.Context()))
	before, ino := r.Space().FreeBytes, r.create("file")
	r.untilFull(endless, func(i int) error { return r.Tree().SetXattr(ino, fmt.Sprint("user.", i), r.noise(30_000), 0) })
	r.check(r.Sync())
	if free := r.Space().FreeBytes; free > before/2 {
		t.Fatalf("attributes left %d of %d bytes free", free, before)
	}
	r.check(r.Tree().Unlink(tree.Root, "file"))
	r.check(r.Wait(r.Context()))
	// The journal keeps its margins, which come to under three logs on each of k disks.
	if free := r.Space().FreeBytes; free < before-2*3*logBytes {
		t.Fatalf("%d of %d bytes came back, and a disk holds %v", free, before, r.world.Files(r.paths[0]))
	}
}

func TestARebuildOntoASmallDiskLeavesItsJournalRoom(t *testing.T) {
	for _, quota := range []bool{false, true} {
		r := newRig(t, 2, 1, quota, diskBytes, diskBytes, diskBytes)
		r.interleave(endless)
		r.world.Add("/fake/small", diskBytes/2)
		r.world.Unplug(r.paths[0])
		r.check(r.Replace(r.paths[0], "/fake/small"))
		r.check(r.Wait(r.Context()))
		if s := r.Status(); s.State == report.Healthy || s.Repair.RebuiltBytes == 0 {
			t.Fatalf("the status is %+v", s)
		}
		r.Tick()
		if left := diskBytes/2 - r.world.UsedBytes("/fake/small") + r.ballastOn("/fake/small"); left < 32<<10 {
			t.Fatalf("the rebuild left %d bytes", left)
		}
		// The small disk is now needed for every commit.
		r.world.Unplug(r.paths[1])
		r.Tick()
		r.check(errors.Join(r.Tree().Unlink(tree.Root, "doomed"), r.Tree().Unlink(tree.Root, "kept"), r.Sync()))
	}
}

func TestAReshapeThatNoLongerFitsLeavesRoomForCompaction(t *testing.T) {
	r := settings["equal disks"](t)
	r.prepareDeletions()
	r.interleave(80)
	r.check(r.Reshape(1, 2, 0, ""))
	ino := r.create("filler")
	r.untilFull(endless, func(i int) error {
		_, err := r.Tree().Write(ino, r.noise(pieceBytes), int64(i)*pieceBytes, 0)
		return err
	})
	r.check(r.Wait(r.Context()))
	for _, path := range r.paths {
		if left := diskBytes - r.world.UsedBytes(path) + r.ballastOn(path); left < shardBytes {
			t.Fatalf("%s has %d bytes left", path, left)
		}
	}
}

func (r *rig) ballastOn(path string) int64 {
	b, err := r.world.Open(path, false)
	r.check(err)
	p, err := b.Probe()
	r.check(errors.Join(err, b.Close()))
	return p.BallastBytes
}

func TestADiskWithPlentyHoldsNoBallastAtRest(t *testing.T) {
	r := newRig(t, 2, 1, false, 4<<30, 4<<30, 4<<30)
	for name, rest := range map[string]func(){"wait": func() { r.check(r.Wait(t.Context())) }, "an unmount": func() { r.check(r.Close()) }} {
		r.write(name, 4*shardBytes)
		rest()
		if held := r.ballastOn(r.paths[0]); held != 0 {
			t.Fatalf("after %s, %s holds %d bytes", name, disk.BallastFile, held)
		}
		r.remount()
	}
}

func TestStatusSaysWhatIsFull(t *testing.T) {
	for setting, want := range map[string]string{"equal disks": "the volume is full", "a quota": "quota"} {
		r := settings[setting](t)
		if r.interleave(16); r.problems() != "" {
			t.Fatalf("with room: %s", r.problems())
		}
		r.check(errors.Join(r.Tree().Unlink(tree.Root, "kept"), r.Tree().Unlink(tree.Root, "doomed")))
		r.kept = nil
		if r.interleave(endless); !strings.Contains(r.problems(), want) || len(r.Status().Advice) == 0 {
			t.Fatalf("with %s the status is %+v", setting, r.Status())
		}
		r.check(errors.Join(r.Tree().Unlink(tree.Root, "doomed"), r.Wait(r.Context())))
		if r.problems() != "" {
			t.Fatalf("after a deletion: %s", r.problems())
		}
	}
	r := newRig(t, 2, 1, false, diskBytes, diskBytes, diskBytes, diskBytes)
	r.world.SetCapacity(r.paths[3], r.world.UsedBytes(r.paths[3]))
	if r.Tick(); !strings.Contains(r.problems(), r.paths[3]+" is full") {
		t.Fatalf("with one disk full: %s", r.problems())
	}
}

func TestADiskThatLostAFileOfItsJournalDoesNotMakeTheVolumeFull(t *testing.T) {
	r := newRig(t, 2, 1, false, 1<<30, 1<<30, 1<<30)
	ino := r.create("file")
	r.world.DeleteFile(r.paths[0], "journal/checkpoint.0")
	for i := range 10 {
		r.check(r.Tree().SetXattr(ino, fmt.Sprint("user.", i), r.noise(30_000), 0))
	}
}
