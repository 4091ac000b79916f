package volume

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
)

// put writes a file to a disk behind the volume's back.
func (r *rig) put(path, name string, data []byte) {
	b, err := r.world.Open(path, true)
	r.check(err)
	r.check(errors.Join(b.Create(name), b.WriteAt(name, data, 0), b.Close()))
}

// upgrade gives a disk's label a format version from the future.
func (r *rig) upgrade(path string) {
	for _, name := range disk.LabelFiles {
		label := r.world.ReadFile(path, name)
		label[len("MSRFSLBL")] = disk.FormatVersion + 1
		r.put(path, name, label)
	}
}

func (r *rig) otherVolumeAt(path string) {
	r.world.Add("/fake/o1", 64<<20)
	r.world.Add("/fake/o2", 64<<20)
	_, err := Format(FormatOptions{Disks: []string{"/fake/o1", "/fake/o2"}, Open: r.world.Open})
	r.check(err)
	r.world.Copy("/fake/o1", path)
}

func TestWhateverIsNamedWithTheDisksIsLeftAloneAndReported(t *testing.T) {
	for kind, plant := range map[string]func(r *rig, path string){
		"another volume's disk": (*rig).otherVolumeAt,
		"a newer format":        func(r *rig, path string) { r.otherVolumeAt(path); r.upgrade(path) },
		"a copy":                func(r *rig, path string) { r.world.Copy(r.paths[0], path) },
		"other files":           func(r *rig, path string) { r.put(path, "notes", []byte("mine")) },
	} {
		for n := range 6 {
			position, path := n/2, []string{"/fake/extra", diskPath(2)}[n%2]
			t.Run(fmt.Sprint(kind, " at ", path, position), func(t *testing.T) {
				r := newRig(t, 3, 2, 1, 64<<20)
				r.append("f", 100<<10)
				r.check(r.Close())
				want := report.Healthy
				if path == diskPath(2) {
					r.world.Unplug(path)
					want = report.Degraded
				}
				plant(r, path)
				before := r.world.Counters(path)
				r.open(slices.Insert(slices.Clone(r.paths[:2]), position, path)...)
				r.append("f", 100<<10)
				s := r.waitFor(want)
				if said := strings.Join(s.Problems, "") + s.Disks[2].Reason; !strings.Contains(said, path) {
					t.Errorf("status says only %q", said)
				}
				b, err := r.world.Open(path, false)
				r.check(err)
				if after := r.world.Counters(path); b.Lock() != nil || after.WrittenBytes != before.WrittenBytes || after.Syncs != before.Syncs {
					t.Errorf("it is locked, or went from %+v to %+v", before, after)
				}
			})
		}
	}
}

func TestAMountIsRefusedOnlyWhereItCannotBeToldWhatIsMeant(t *testing.T) {
	r := newRig(t, 2, 1, 1, 64<<20)
	r.check(r.Close())
	r.otherVolumeAt("/fake/extra")
	r.world.Copy(r.paths[0], "/fake/copy1")
	r.world.Copy(r.paths[0], "/fake/copy2")
	for want, paths := range map[string][]string{"different volumes": {r.paths[0], "/fake/o1"}, "copy": {"/fake/copy1", "/fake/copy2"}} {
		if err := r.tryOpen(paths...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gave %v", paths, err)
		}
	}
	r.upgrade(r.paths[1])
	if _, refused := errors.AsType[*disk.VersionError](r.tryOpen(r.paths[0])); !refused {
		t.Error("a volume was mounted though a newer msrfs has written to one of its disks")
	}

	id := r.ID()
	r.world.Copy("/fake/o1", r.paths[1])
	if r.open(r.paths[1], r.paths[0]); r.ID() != id {
		t.Error("the stranger at a mirror's path was mounted, and not the mirror")
	}
}

func TestTheJournalOfADiskThatTakesNoWritesServesAtMount(t *testing.T) {
	for _, spoil := range []func(w *fake.World, path string){
		func(w *fake.World, path string) { w.SetReadOnly(path, true) },
		func(w *fake.World, path string) { w.FailWrites(path, fake.Forever) },
	} {
		for first := range 3 {
			r := newRig(t, 3, 1, 2, 64<<20)
			r.append("old", 100<<10)
			r.waitFor(report.Healthy)
			r.world.Unplug(r.paths[1])
			r.world.Unplug(r.paths[2])
			r.Tick()
			r.append("new", 300<<10)
			r.check(r.Close())
			r.world.Replug(r.paths[1])
			r.world.Replug(r.paths[2])
			spoil(r.world, r.paths[0])
			r.open(slices.Concat(r.paths[first:], r.paths[:first])...)
			r.waitFor(report.Degraded)
			r.check(r.Close())
			r.world.Unplug(r.paths[0])
			r.open(r.paths[1:]...)
			r.verify()
		}
	}
}

// withFormerDisk returns a 2+1 rig whose third disk was unplugged and rebuilt on a fourth.
func withFormerDisk(t *testing.T) (r *rig, former string) {
	r = newRig(t, 3, 2, 1, 64<<20)
	r.append("f", 900<<10)
	r.waitFor(report.Healthy)
	r.world.Unplug(r.paths[2])
	r.check(r.Replace(r.paths[2], diskPath(3)))
	r.waitFor(report.Healthy)
	r.world.Replug(r.paths[2])
	return r, r.paths[2]
}

func TestAFormerDiskIsReadOnceACommandHasSeenItAndTheAdviceTakesItBack(t *testing.T) {
	for name, show := range map[string]func(r *rig, path string) error{
		"online": func(r *rig, path string) error { return r.Online(path) },
		"add":    func(r *rig, path string) error { return r.Add([]string{path}, false) },
	} {
		t.Run(name, func(t *testing.T) {
			r, former := withFormerDisk(t)
			r.world.Unplug(r.paths[0])
			r.world.Unplug(diskPath(3))
			r.Tick()
			if show(r, former) == nil {
				t.Fatal("the command was not refused")
			}
			r.verify()
			command := r.pool.Findings()[0].Steps[0].Command
			r.check(r.Replace(command[2], command[3]))
			r.waitFor(report.Degraded)
			if left := r.pool.Findings(); len(left) > 0 || len(r.pool.Fallbacks()) > 0 {
				t.Errorf("it is still an outsider: %+v", left)
			}
		})
	}
}

func TestAFormerDiskAtTheLostOnesPathTakesItsPlaceUnasked(t *testing.T) {
	r, former := withFormerDisk(t)
	r.world.Unplug(diskPath(3))
	r.world.Move(former, diskPath(3))
	r.waitFor(report.Healthy)
	r.world.Unplug(r.paths[0])
	r.waitFor(report.Degraded)
}

func TestWatchingAnIdleVolumeReadsAndWritesNothing(t *testing.T) {
	r, former := withFormerDisk(t)
	r.check(r.Close())
	r.world.Copy(former, "/fake/remnant")
	for _, name := range disk.LabelFiles {
		r.world.FlipBit("/fake/remnant", name, 0)
	}
	r.open(r.paths[0], former, "/fake/remnant")
	r.waitFor(report.Healthy)
	count := func() (all []fake.Counters) {
		for _, path := range r.world.Paths() {
			all = append(all, r.world.Counters(path))
		}
		return all
	}
	before, lent, generation := count(), r.pool.Fallbacks(), r.pool.View().Generation
	for range 3 {
		r.pool.Look()
	}
	if after := count(); !slices.Equal(before, after) {
		t.Errorf("the disks went from %+v to %+v", before, after)
	}
	if len(lent) != 2 || !slices.Equal(lent, r.pool.Fallbacks()) || generation != r.pool.View().Generation {
		t.Errorf("the fallbacks went from %v to %v", lent, r.pool.Fallbacks())
	}
}

func TestARemovedDiskIsEmptiedUnlessItHoldsSomethingUnexplained(t *testing.T) {
	precious := strings.Repeat("precious", 8<<10)
	for _, extra := range []string{"", "notes", "shards/00000000deadbeef"} {
		r := newRig(t, 4, 2, 1, 64<<20)
		r.append("f", 900<<10)
		r.waitFor(report.Healthy)
		if extra != "" {
			r.put(r.paths[0], extra, []byte(precious))
		}
		r.check(r.Remove(r.paths[0]))
		r.check(r.Wait(r.Context()))
		left := r.world.Files(r.paths[0])
		kept := string(r.world.ReadFile(r.paths[0], extra)) == precious && r.world.ReadFile(r.paths[0], disk.LabelFiles[0]) != nil
		if len(r.Status().Disks) != 3 || extra == "" && len(left) > 0 || extra != "" && !kept {
			t.Errorf("with %q on it, the disk was left with %v", extra, left)
		}
	}
}
