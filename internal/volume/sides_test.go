package volume

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
)

// alone opens one side of a closed volume for the length of use, with the other disks
// unplugged. With blanks, empty drives stand in their places, and are then taken away.
func (r *rig) alone(side []string, blanks bool, use func()) {
	r.Helper()
	others := slices.DeleteFunc(slices.Clone(r.paths), func(path string) bool { return slices.Contains(side, path) })
	for _, path := range others {
		if r.world.Move(path, path+".away"); blanks {
			r.world.Add(path, fake.DefaultCapacity)
		}
	}
	r.open(side...)
	use()
	r.check(r.Close())
	for _, path := range others {
		r.world.Move(path+".away", path)
	}
}

func (r *rig) tryKeep(keep string, readOnly bool) error {
	v, err := Open(Options{Disks: r.paths, Keep: keep, Open: r.world.Open, ReadOnly: readOnly, NoLock: true, Manual: true, Deadline: time.Minute})
	if err == nil {
		r.Volume = v
		r.Cleanup(func() { _ = v.Close() })
	}
	return err
}

func (r *rig) lacks(name string) {
	r.Helper()
	if _, err := r.Tree().Lookup(tree.Root, name); err == nil {
		r.Fatalf("%s is there", name)
	}
}

// shardSizes has every shard of some disks, by its path.
func (r *rig) shardSizes(paths ...string) map[string]int64 {
	sizes := map[string]int64{}
	for _, path := range paths {
		for _, f := range r.world.Files(path) {
			if strings.HasPrefix(f.Name, segment.Dir+"/") {
				sizes[path+"/"+f.Name] = f.Size
			}
		}
	}
	return sizes
}

func TestSidesThatHealedThemselvesRejoinWithNoCommand(t *testing.T) {
	for name, c := range map[string]struct{ data, parity, writer int }{
		"a mirror": {1, 1, -1}, "a mirror, one side changed": {1, 1, 0}, "halves": {2, 2, -1},
		"halves, the later changed": {2, 2, 1}, "three sides": {1, 2, -1}, "three sides, one changed": {1, 2, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.data+c.parity, c.data, c.parity, fake.DefaultCapacity)
			r.append("old", 600<<10)
			r.check(r.Close())
			sides := slices.Collect(slices.Chunk(r.paths, c.data))
			for i, side := range sides {
				old := maps.Clone(r.files)
				delete(r.files, "new")
				r.alone(side, true, func() {
					if r.waitFor(report.Healthy); i == c.writer {
						r.append("new", 300<<10)
					}
				})
				maps.Copy(r.files, old)
			}
			r.open(r.paths...)
			if s := r.waitFor(report.Healthy); s.Tolerates != c.parity || len(s.Disks) != len(r.paths) || len(s.Problems) > 0 {
				t.Fatalf("%+v", s)
			}
			r.check(r.Close())
			// Any one disk leads to the others, and any side has everything.
			for _, side := range sides {
				r.open(side[0])
				r.waitFor(report.Healthy)
				r.check(r.Close())
				r.alone(side, false, r.verify)
			}
		})
	}
}

func TestRebuildsIntoFreeSpaceYieldWithNoAlarm(t *testing.T) {
	for _, changed := range []bool{false, true} {
		r := newRig(t, 6, 1, 2, fake.DefaultCapacity)
		r.append("old", 2<<20)
		r.check(r.Close())
		r.spareAfter = time.Nanosecond
		r.alone(r.paths[:3], false, func() { r.check(r.Wait(t.Context())) })
		r.alone(r.paths[3:], false, func() {
			if r.check(r.Wait(t.Context())); changed {
				r.append("new", 300<<10)
			}
		})
		r.spareAfter = 0
		r.open(r.paths...)
		if s := r.waitFor(report.Healthy); s.Tolerates != 2 || len(s.Problems) > 0 {
			t.Fatalf("%+v", s)
		}
	}
}

func TestAQuietSideDestroysNothingUntilAFileChanges(t *testing.T) {
	r := newRig(t, 4, 2, 2, fake.DefaultCapacity)
	for range 8 {
		r.append("dead", 192<<10)
		r.append("live", 64<<10)
	}
	r.remove("dead")
	r.append("tail", 100)
	r.check(r.Sync())
	r.world.Kill()
	_ = r.Close() // its disks are gone
	r.world.Restart()

	side := r.paths[:2]
	before := r.shardSizes(side...)
	r.alone(side, true, func() {
		r.waitFor(report.Healthy)
		r.check(r.StartScrub(0))
		r.waitFor(report.Healthy)
		// The disks that were replaced are in no roster by now.
		r.check(r.Close())
		r.open(r.paths...)
		r.waitFor(report.Healthy)
		if after := r.shardSizes(side...); !maps.Equal(before, after) {
			t.Fatalf("the shards were %v, and are %v", before, after)
		}
		stored := r.catalog.StoredBytes()
		r.append("new", 1)
		if r.waitFor(report.Healthy); r.catalog.StoredBytes() > stored/2 {
			t.Fatalf("%d of %d bytes are still stored", r.catalog.StoredBytes(), stored)
		}
	})
}

func TestWhichDisksMissedTheLastChangeIsRememberedUntilTheyCatchUp(t *testing.T) {
	r := newRig(t, 2, 1, 1, fake.DefaultCapacity)
	r.check(r.Close())
	mayDestroy := func(want bool) func() {
		return func() {
			if r.admit.MayDestroy() != want {
				t.Fatalf("MayDestroy is %v", !want)
			}
		}
	}
	r.alone(r.paths[:1], false, mayDestroy(false))
	r.alone(r.paths[:1], false, func() { r.append("a", 10) })
	r.alone(r.paths[:1], false, mayDestroy(true))
	r.open(r.paths...)
	r.check(r.Close())
	r.alone(r.paths[:1], false, mayDestroy(false))
}

func TestAReshapeThatIsHeldBackGoesOnWhenAskedAgain(t *testing.T) {
	r := newRig(t, 5, 1, 2, fake.DefaultCapacity)
	r.append("a", 300<<10)
	r.check(r.Reshape(2, 1, 0, ""))
	r.check(r.Close())
	r.alone(r.paths[:3], false, func() {
		r.check(r.Wait(t.Context()))
		held := r.heldReshape(r.pool.View())
		if len(held) != 1 || held[0].Steps[0].Command[0] != "reshape" {
			t.Fatalf("%+v", held)
		}
		r.check(r.Reshape(2, 1, 0, ""))
		r.waitFor(report.Healthy)
		for _, s := range r.catalog.Snapshot().List() {
			if s.Code.K != 2 {
				t.Fatalf("segment %v still has the code %v", s.ID, s.Code)
			}
		}
	})
}

// splitWide returns a closed volume whose halves each have a file of their own, and only
// a part of the old one.
func splitWide(t *testing.T) (r *rig, left, right map[string][]byte) {
	r = newRig(t, 6, 2, 1, fake.DefaultCapacity)
	r.append("old", 3<<20)
	r.check(r.Close())
	left, right = maps.Clone(r.files), maps.Clone(r.files)
	r.files = right
	r.alone(r.paths[3:], false, func() { r.append("right", 300<<10) })
	r.files = left
	r.alone(r.paths[:3], false, func() { r.append("left", 300<<10) })
	return r, left, right
}

func TestASplitIsRefusedAndShownUntilASideIsKept(t *testing.T) {
	r, left, right := splitWide(t)
	before := r.world.Mutations()
	split, ok := errors.AsType[*SplitError](r.tryKeep("", false))
	if !ok || len(split.Steps) != 4 || strings.Count(split.Message, "last changed") != 2 {
		t.Fatalf("%+v", split)
	}
	if err := r.tryKeep("/fake/elsewhere", false); err == nil || !strings.Contains(err.Error(), "/fake/elsewhere") {
		t.Fatalf("keeping a stranger: %v", err)
	}
	r.check(r.tryKeep("", true))
	if s := r.Status(); s.State == report.Healthy || s.Findings[0].Message != split.Message {
		t.Fatalf("%+v", s)
	}
	r.check(r.tryKeep(r.paths[4], true))
	r.files = right
	if r.verify(); r.LacksCommits() {
		t.Fatal("the other side's commits count as lost")
	}
	if r.lacks("left"); r.world.Mutations() != before {
		t.Fatal("the disks were written to")
	}

	r.files = left
	r.check(r.tryKeep(r.paths[1], false))
	r.waitFor(report.Healthy)
	if r.lacks("right"); r.LacksCommits() {
		t.Fatal("the commits that were given up count as lost")
	}
	r.check(r.Close())
	if r.world.ReadFile(r.paths[4], "journal/log.1.given-up") == nil {
		t.Fatal("the other side's journal was not set aside")
	}
	// The split is over, so naming a disk of the other side gives nothing up.
	r.check(r.tryKeep(r.paths[4], false))
	if s := r.waitFor(report.Healthy); !strings.Contains(strings.Join(s.Problems, ""), "not needed") {
		t.Fatalf("%+v", s)
	}
}

func TestKeepingADiskThatChangedNothingGivesNothingUp(t *testing.T) {
	r := newRig(t, 3, 1, 2, fake.DefaultCapacity)
	r.check(r.Close())
	r.alone(r.paths[:1], true, func() { r.waitFor(report.Healthy) })
	r.alone(r.paths[1:2], false, func() { r.append("one", 10) })
	r.alone(r.paths[2:], false, func() { r.append("two", 10) })
	split, ok := errors.AsType[*SplitError](r.tryKeep(r.paths[0], false))
	if !ok || !strings.Contains(split.Message, "settles nothing") {
		t.Fatalf("%+v", split)
	}
	r.check(r.tryKeep(r.paths[2], false))
	delete(r.files, "one")
	r.waitFor(report.Healthy)
}

func TestASideThatReturnsToAMountedVolume(t *testing.T) {
	for name, c := range map[string]struct {
		there, here bool
		want        report.State
		steps       []string
	}{
		"rejoins if neither changed":    {false, false, report.Healthy, nil},
		"rejoins if it changed nothing": {false, true, report.Healthy, nil},
		"stops writes if only it did":   {true, false, report.Failed, []string{"unmount", "mount"}},
		"is left alone if both did":     {true, true, report.Degraded, []string{"unmount", "extract", "extract", "mount", "mount"}},
	} {
		run := func(t *testing.T, replaced bool) {
			r := newRig(t, 2, 1, 1, fake.DefaultCapacity)
			r.append("old", 300<<10)
			r.check(r.Close())
			r.alone(r.paths[1:], true, func() {
				if r.waitFor(report.Healthy); c.there {
					r.append("there", 300<<10)
				}
			})
			there := maps.Clone(r.files)
			delete(r.files, "there")
			r.world.Move(r.paths[1], "/fake/away")
			r.open(r.paths...)
			if c.here {
				r.append("here", 300<<10)
			}
			r.waitFor(report.Degraded)
			if replaced {
				r.world.Add(r.paths[1], fake.DefaultCapacity)
				r.waitFor(report.Healthy)
			}
			r.world.Move("/fake/away", r.paths[1])
			var steps []string
			for _, step := range r.waitFor(c.want).Advice {
				steps = append(steps, step.Command[:min(1, len(step.Command))]...)
			}
			if !slices.Equal(steps, c.steps) {
				t.Fatalf("the advice is %v", steps)
			}
			r.check(r.Close())
			if c.there {
				r.files = there
			}
			r.check(r.tryKeep(r.paths[1], false))
			r.waitFor(report.Healthy)
		}
		t.Run(name, func(t *testing.T) { run(t, false) })
		t.Run(name+", in place of its replacement", func(t *testing.T) { run(t, true) })
	}
}

func TestChangesAcceptedBeforeANewerDiskTurnsUpAreNotLost(t *testing.T) {
	r := newRig(t, 2, 1, 1, fake.DefaultCapacity)
	r.check(r.Close())
	r.alone(r.paths[1:], false, func() { r.append("there", 10) })
	clear(r.files)
	r.world.Unplug(r.paths[1])
	r.open(r.paths...)
	r.append("here", 10)
	r.world.Replug(r.paths[1])
	r.pool.Look()
	r.check(r.Close())
	r.check(r.tryKeep(r.paths[0], false))
	r.waitFor(report.Healthy)
}

func TestASideIsKeptThoughOnlyTheIndexHasOneOfItsCommits(t *testing.T) {
	r, state := newRig(t, 2, 1, 1, fake.DefaultCapacity), t.TempDir()
	r.check(r.Close())
	r.alone(r.paths[1:], false, func() { r.append("there", 10) })
	clear(r.files)
	r.world.Unplug(r.paths[1])
	r.check(r.tryDamaged(false, false, state))
	for _, name := range []string{"damaged", "later"} {
		r.append(name, 300<<10)
		r.check(r.Sync())
	}
	r.check(r.Close())
	r.world.Replug(r.paths[1])
	at := int64(bytes.Index(r.world.ReadFile(r.paths[0], "journal/log.1"), []byte("damaged")))
	r.world.FlipBit(r.paths[0], "journal/log.1", at*8)
	r.world.FlipBit(r.paths[0], "journal/log.1", at*8+9)

	var err error
	r.Volume, err = Open(Options{
		Disks: r.paths, Keep: r.paths[0], Open: r.world.Open, Manual: true, Deadline: time.Minute,
		StateDir: func(disk.VolumeID) (string, error) { return state, nil },
	})
	r.check(err)
	r.waitFor(report.Healthy)
	r.check(r.Close())
	r.alone(r.paths[1:], false, r.verify)
}

func TestASideThatIsGivenUpHasNotCompactedAwayWhatBothShare(t *testing.T) {
	r := newRig(t, 6, 2, 1, fake.DefaultCapacity)
	// One long file would get segments of its own, which need no compaction to be freed.
	for i := range 40 {
		r.append(fmt.Sprint("kept", i), 20<<10)
		r.append(fmt.Sprint("deleted", i), 80<<10)
	}
	r.check(r.Close())
	r.alone(r.paths[3:], false, func() {
		for i := range 40 {
			r.remove(fmt.Sprint("deleted", i))
		}
		r.check(r.Sync())
		_ = r.Wait(t.Context()) // some segments have too few disks on this side
	})
	r.alone(r.paths[:3], false, func() { r.append("new", 10) })
	r.check(r.tryKeep(r.paths[0], false))
	r.waitFor(report.Healthy)
}
