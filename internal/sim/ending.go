package sim

import (
	"errors"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

// end stops the crashes and demands full health. It then goes past the budget,
// where reads may fail but must never lie, and at last removes everything.
func (s *story) end() {
	s.calmDown()
	s.abandonRewrite()
	s.heal()
	s.scrub()
	s.compareShards()
	s.scrubFindsNothing()
	s.choose(choice{1, s.loseTooMany}, choice{1, s.rotWhileDisksAreAway}, choice{1, s.destroyOneColumn}, choice{1, s.replaceEachDisk})
	s.attempt(s.remount)
	s.heal()
	s.removeEverything()
	s.must("unmounting", s.volume.Close())
}

func (s *story) calmDown() {
	s.scene, s.ending = scene{}, true
	s.attempt(s.disarm)
}

func (s *story) readEverything() (unreadable []tree.Ino) {
	now := s.model.now()
	for _, ino := range now.everyFile() {
		if err := s.read(ino, 0, len(now.content(ino))); err != nil {
			s.expect(errors.Is(err, syscall.EIO), "promise 3: reading inode %d failed with %v", ino, err)
			unreadable = append(unreadable, ino)
		}
	}
	return unreadable
}

// loseTooMany takes more disks than the code can spare, and brings them back.
func (s *story) loseTooMany() {
	s.changeSome()
	paths := s.mountPaths()
	s.unplugPastBudget(paths[:s.disks.parity+1+s.rng.IntN(len(paths)-s.disks.parity)])
	for range 3 {
		s.readEverything()
		s.volume.Tick()
		s.volume.Step()
		s.trace.add("sync: %v", s.volume.Sync())
	}
	s.heal()
	s.readAll()
}

func (s *story) unplugPastBudget(paths []string) {
	for _, path := range paths {
		s.hurt(path, "taken away, past the budget", s.unplug)
	}
}

// rotWhileDisksAreAway has rebuilds meet blocks that only the absent disks can
// make good, and demands that their return does.
func (s *story) rotWhileDisksAreAway() {
	paths := s.mountPaths()
	rotten := paths[0]
	s.hurt(rotten, "the last block of each shard is flipped", s.scar)
	for _, shard := range s.shardsOn(rotten) {
		s.world.FlipBit(rotten, shard, int64(len(s.world.ReadFile(rotten, shard)))*8-1)
	}
	s.unplugPastBudget(paths[1:][:s.disks.parity])
	s.wait()
	s.readEverything()
	s.heal()
	s.readAll()
}

func (s *story) readAll() {
	unreadable := s.readEverything()
	s.expect(len(unreadable) == 0, "inodes %v cannot be read", unreadable)
}

// replaceEachDisk wipes the disks in turn, so that every shard is a rebuilt one.
func (s *story) replaceEachDisk() {
	for _, path := range s.mountPaths() {
		s.hurt(path, "wiped", s.wipe)
		s.heal()
		s.compareShards()
	}
	s.readAll()
}

// destroyOneColumn damages a stripe past repair where it holds only one file.
func (s *story) destroyOneColumn() {
	victim := name{tree.Root, "victim"}
	ino, status := s.createAt(victim, syscall.S_IFREG), s.lookAtDisks()
	// Three stripes' worth covers a whole one wherever it starts.
	content := s.randomBytes(3 * status.Code.K * min(status.Code.Alpha*int(s.options.SubChunkBytes), int(s.options.ShardBytes)))
	s.writeAt(ino, 0, content)
	s.wait()
	held := s.oneIn(2) && s.takeSnapshotNamed("holder")
	shard, off, striped := s.learnAtlas(s.disks.members).Find(ino, int64(len(content)/2))
	s.expect(striped, "the middle of a file of three stripes is in none")
	s.trace.add("HURT every disk: flip %s at %d", shard, off)
	for _, path := range s.disks.members {
		s.disks.scarred[path] = true
		s.world.FlipBit(path, shard, off*8)
	}

	status = s.scrub()
	s.expect(status.State == report.Damaged && slices.Equal(status.DamagedFiles, []string{victim.base}),
		"promise 5: only the victim is damaged, but the status is %v", shown(status))
	// A cache may still hold the lost bytes, so even the victim need not fail.
	others := slices.DeleteFunc(s.readEverything(), func(i tree.Ino) bool { return tree.Live(i) == ino })
	s.expect(len(others) == 0, "promise 5: damage to inode %d also cost %v", ino, others)
	s.unlink(victim, false)
	if status = s.wait(); held {
		s.expect(slices.Equal(status.DamagedFiles, []string{tree.SnapshotPath("holder") + "/" + victim.base}),
			"promise 5: a snapshot still has the victim, but the status is %v", shown(status))
		s.deleteSnapshots("holder")
		status = s.wait()
	}
	s.expect(status.DamagedCount == 0, "promise 5: the victim is gone, but the status is %v", shown(status))
	s.heal()
}

// removeEverything checks that no shard or record outlives the files and the snapshots, unless
// status says that a shard is set aside and how to be rid of it.
func (s *story) removeEverything() {
	for _, n := range s.model.now().sortedNames() {
		if now := s.model.now(); !now.files[now.names[n]].isDir() {
			s.unlink(n, false)
		}
	}
	s.closeNameless()
	for len(s.model.now().shots) > 0 {
		s.deleteSnapshots(pick(s, s.model.now().shots...).name)
	}
	for _, step := range s.wait().Advice {
		if slices.Contains(step.Command, "discard") {
			s.must("discarding", s.requestFor(s.parse(step.Command))())
		}
	}
	for _, path := range s.disks.members {
		shards := s.shardsOn(path)
		s.expect(len(shards) == 0, "with no files left, %s still holds %v", path, shards)
	}
	s.sync()
	left := s.learnAtlas(s.disks.members).Traces()
	s.expect(len(left) == 0, "with no files and no snapshots left, there are still the records %q", left)
}
