package sim

import (
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/segment"
)

// harm is something done to a disk, with a note of it in the disk's injury.
type harm func(path string, i *injury)

// hurt does harm to a disk, whatever the budget.
func (s *story) hurt(path, what string, do harm) {
	s.trace.add("HURT %s: %s", path, what)
	s.counts.Faults++
	do(path, s.book(path))
}

// hurtOne does harm to some disk, if the budget allows it.
func (s *story) hurtOne(what string, do harm) {
	if path, injury := s.victim(); injury != nil {
		s.hurt(path, what, do)
	}
}

func (s *story) hurtDisk() {
	s.trap.set(0, nil)
	now := func(weight int, what string, do harm) choice {
		return choice{weight, func() { s.hurtOne(what, do) }}
	}
	// sudden harm may strike in the middle of an operation to come.
	sudden := func(weight int, what string, do func(path string)) choice {
		return now(weight, what, func(path string, i *injury) {
			if i.erratic = true; s.oneIn(2) {
				do(path)
				return
			}
			s.trace.add("     but not yet")
			s.trap.set(1+s.rng.IntN(pick(s, 10, 100)), func() {
				s.trace.add("HURT %s: %s, as was coming", path, what)
				do(path)
			})
		})
	}
	calls := pick(s, 1, 3, fake.Forever)
	s.choose(
		now(4, "taken away", s.takeAway),
		sudden(3, "unplugged", s.world.Unplug),
		sudden(4, "wiped", s.world.Wipe),
		sudden(1, "failing reads", func(path string) { s.world.FailReads(path, calls) }),
		sudden(2, "failing writes", func(path string) { s.world.FailWrites(path, calls) }),
		sudden(2, "failing syncs", func(path string) { s.world.FailSyncs(path, calls) }),
		sudden(1, "read-only", func(path string) { s.world.SetReadOnly(path, true) }),
		now(1, "filled", s.fill),
		now(2, "shards deleted", s.deleteShards),
		now(6, "damaged", s.damage(pick(s, 1, 1, 5))),
	)
}

func (s *story) wipe(path string, _ *injury) { s.world.Wipe(path) }

func (s *story) unplug(path string, i *injury) {
	i.away = true
	s.world.Unplug(path)
}

func (s *story) fill(path string, i *injury) {
	i.full = true
	s.world.SetCapacity(path, s.world.UsedBytes(path)+s.rng.Int64N(100_000))
}

func (s *story) deleteShards(path string, i *injury) {
	i.unswept = true
	s.world.DeleteDir(path, segment.Dir)
}

// scar notes damage that the volume cannot know of until it reads the place.
func (s *story) scar(path string, i *injury) { i.silent, s.disks.scarred[path] = true, true }

func (s *story) crowd() { s.crowdLeaving(pick[int64](s, 0, 200<<10, 1<<20)) }

func (s *story) crowdLeaving(room int64) {
	// The journal claims its room on a timer, which a step stands in for.
	s.volume.Step()
	s.lookAtDisks()
	s.trace.add("CROWD every disk, leaving %d bytes", room)
	s.disks.crowded = true
	for _, path := range s.disks.members {
		s.world.SetCapacity(path, s.world.UsedBytes(path)+room)
	}
}

func (s *story) uncrowd() {
	for _, path := range s.world.Paths() {
		s.world.SetCapacity(path, fake.DefaultCapacity)
	}
	s.disks.crowded = false
}

// takeAway leaves nothing at the path, a bare mount point, or someone's files.
func (s *story) takeAway(path string, injury *injury) {
	s.trap.set(0, nil)
	injury.away = true
	switch s.rng.IntN(4) {
	case 0:
		s.world.Unmount(path)
		s.disks.strangers[path] = nil
	case 1:
		s.world.Unplug(path)
		s.world.Copy(strangerPath, path)
		s.disks.strangers[path] = s.world.Files(path)
	default:
		s.world.Unplug(path)
	}
}

// strangerPath holds the files that stand in for someone else's.
const strangerPath = "/sim/stranger"

func (s *story) makeStranger() {
	b, err := s.world.Open(strangerPath, true)
	s.must("making a directory", err)
	s.must("making a file", errors.Join(b.Create("letter"), b.SyncDir("."), b.Close()))
}

func (s *story) checkStrangers() {
	for path, want := range s.disks.strangers {
		if got := s.world.Files(path); !slices.Equal(got, want) {
			s.violated("promise 6: %s is not the volume's, yet its files went from %v to %v", path, want, got)
		}
	}
}

func (s *story) damage(files int) harm {
	return func(path string, i *injury) {
		s.scar(path, i)
		for range files {
			s.damageFile(path)
		}
	}
}

func (s *story) damageFile(path string) {
	files := slices.DeleteFunc(s.world.Files(path), func(e disk.Entry) bool {
		// With both copies of its label gone a disk is a stranger, which is another fault.
		return e.Size == 0 || e.Name == disk.LabelFiles[s.disks.keptLabel]
	})
	if len(files) == 0 {
		return
	}
	f := pick(s, files...)
	// Headers, checksums and the used part of a journal all lie near the front.
	off := s.rng.Int64N(min(f.Size, pick(s, 200, 10_000, f.Size)))
	how := pick(s, "flip", "flip", "flip", "break", "truncate", "delete")
	s.trace.add("     %s %s at %d", how, f.Name, off)
	switch how {
	case "flip":
		s.world.FlipBit(path, f.Name, off*8+s.rng.Int64N(8))
	case "break":
		s.world.BreakSector(path, f.Name, off)
	case "truncate":
		s.world.TruncateFile(path, f.Name, off)
	default:
		s.world.DeleteFile(path, f.Name)
	}
}

// mendDisk lets a hurt disk work again. It stays on the books until heal.
func (s *story) mendDisk() {
	if len(s.disks.hurt) > 0 {
		s.mend(pick(s, s.disks.hurtPaths()...))
	}
}

func (s *story) mend(path string) {
	s.trace.add("MEND %s", path)
	s.checkStrangers()
	delete(s.disks.strangers, path)
	s.book(path).away = false
	s.world.Replug(path)
	s.world.Mend(path)
	s.world.SetCapacity(path, fake.DefaultCapacity)
}
