package sim

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/tree"
)

// storm hurts any number of disks, in waves between which the volume and its owner do
// what they can. One disk keeps its journal, since the files are otherwise not the model's.
func (s *story) storm() {
	s.beginOrdeal()
	spared := pick(s, standing(s.lookAtDisks())...)
	for range 1 + s.rng.IntN(3) {
		for range 1 + s.rng.IntN(s.disks.parity+1) {
			s.strike(pick(s, s.disks.members...), spared)
		}
		s.acceptLoss()
		for range 1 + s.rng.IntN(4) {
			s.choose(
				choice{4, func() { s.workFor(pick(s, 3, 20, 200)) }},
				choice{2, s.remountWhatIsAtHand},
				choice{2, func() { s.checkExtract() }},
				choice{1, s.readWhatMayBeLost},
				choice{1, func() { s.reconnect(pick(s, s.disks.members...)) }},
				choice{2, func() { s.step("a rash command", func() { s.rashCommand(spared) }) }},
			)
		}
	}
	s.checkExtract()
	s.remountWhatIsAtHand()
	s.endOrdeal()
}

func (s *story) strike(path, spared string) {
	if hurt := s.disks.hurt[path]; hurt != nil && hurt.away {
		return
	}
	harms := []choice{
		{4, func() { s.hurt(path, "rot in its shards", s.rot) }},
		{1, func() { s.hurt(path, "shards deleted", s.deleteShards) }},
	}
	if path != spared {
		harms = append(harms,
			choice{5, func() { s.hurt(path, "unplugged", s.unplug) }},
			choice{2, func() { s.hurt(path, "wiped", s.wipe) }},
			choice{2, func() { s.hurt(path, "read-only", s.freeze) }},
		)
	}
	s.choose(harms...)
}

// rot favours the ends of shards, so that it meets the rot on other disks in one column.
func (s *story) rot(path string, i *injury) {
	s.scar(path, i)
	for _, shard := range s.shardsOn(path) {
		size := int64(len(s.world.ReadFile(path, shard)))
		if size == 0 {
			continue
		}
		off := pick(s, size-1, size-1, s.rng.Int64N(size), s.rng.Int64N(min(size, 200)))
		s.choose(
			choice{6, func() {}},
			choice{4, func() { s.world.FlipBit(path, shard, off*8) }},
			choice{1, func() { s.world.BreakSector(path, shard, off) }},
			choice{1, func() { s.world.TruncateFile(path, shard, off) }},
		)
	}
}

func (s *story) freeze(path string, i *injury) {
	i.incurable = s.oneIn(2)
	s.world.SetReadOnly(path, true)
}

// rashCommand is what a person might try without reading status. It may be refused.
func (s *story) rashCommand(spared string) {
	path := pick(s, s.disks.members...)
	if path == spared || len(s.disks.members) >= maxDisks {
		return
	}
	s.choose(
		choice{3, func() { s.commanded("replace "+path, s.volume.Replace(path, s.newDisk())) }},
		choice{1, func() { s.commanded("replace in place "+path, s.volume.Replace(path, "")) }},
		choice{1, func() { s.commanded("remove "+path, s.volume.Remove(path)) }},
		choice{1, func() { s.commanded("offline "+path, s.volume.Offline(path)) }},
		choice{2, func() { s.commanded("start a scrub", s.volume.StartScrub(0)) }},
	)
}

// oldDiskReturns replaces a disk that is only unplugged. Then so many others die, its
// successor among them, that the old one is needed.
func (s *story) oldDiskReturns() {
	s.beginOrdeal()
	old, heir := pick(s, standing(s.lookAtDisks())...), s.newDisk()
	s.hurt(old, "unplugged", s.unplug)
	s.acceptLoss()
	s.calmStep("replace it", func() { s.must("replace", s.volume.Replace(old, heir)) })
	s.workToTheEnd()
	s.unmountAnyway()

	others := slices.DeleteFunc(s.mountPaths(), func(path string) bool { return path == old || path == heir })
	dead := append(others[:min(s.disks.parity, len(others)-1)], heir)
	for _, path := range dead {
		s.hurt(path, "dead", s.kill)
	}
	s.mend(old)
	if s.oneIn(3) {
		s.trace.add("%s is put in the place of %s", old, heir)
		s.world.Move(old, heir)
		s.world.SetPlace(heir, s.site.places[heir])
		s.addDrive(old)
		old = heir
	}
	s.acceptLoss()
	s.checkExtract()
	s.step("mount", s.mountWhatIsAtHand)
	s.choose(
		choice{2, func() {}},
		choice{1, func() { s.step("add it", func() { s.commanded("add "+old, s.volume.Add([]string{old}, false)) }) }},
		choice{1, func() { s.step("reuse it", func() { s.commanded("replace with "+old, s.volume.Replace(heir, old)) }) }},
	)
	s.endOrdeal()
}

// kill takes a disk away for good.
func (s *story) kill(path string, i *injury) {
	i.away, i.incurable = false, true
	s.world.Wipe(path)
	s.world.Unplug(path)
}

// loseDisksUnderAWrite takes more of the open segment's disks than the code survives,
// from a volume that has enough others. The commit must find them.
func (s *story) loseDisksUnderAWrite() {
	status := s.lookAtDisks()
	if !s.growTo(status.Code.N + 1) {
		return
	}
	before := map[string][]string{}
	for _, path := range s.disks.members {
		before[path] = s.shardsOn(path)
	}
	s.writeAt(s.createFresh(), 0, s.randomBytes(maxFileBytes))
	busy := slices.DeleteFunc(s.mountPaths(), func(path string) bool { return slices.Equal(before[path], s.shardsOn(path)) })
	s.unplugPastBudget(busy[:min(len(busy), s.disks.parity+1)])
	s.volume.Tick()
	err := s.volume.Sync()
	s.expect(err == nil, "promise 9: enough disks are left, yet the commit fails: %v", err)
	s.ordeal = &ordeal{} // the disks are past the budget already
	s.beginOrdeal()
	s.endOrdeal()
}

// growTo adds disks until so many hold shards, unless that makes too many.
func (s *story) growTo(disks int) bool {
	lacking := disks - len(working(s.lookAtDisks()))
	if len(s.disks.members)+lacking > maxDisks {
		return false
	}
	for range lacking {
		s.must("add", s.volume.Add([]string{s.newDisk()}, false))
	}
	s.wait()
	s.lookAtDisks()
	return true
}

// createFresh makes a file under a name that is free, removing another if there are many.
func (s *story) createFresh() tree.Ino {
	if n, ok := s.randomFileName(); ok && len(s.model.now().files) > maxFiles {
		s.unlink(n, false)
	}
	return s.createAt(name{tree.Root, fmt.Sprint("f", s.rng.Uint32())}, syscall.S_IFREG|0o644)
}
