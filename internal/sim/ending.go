package sim

import (
	"errors"
	"slices"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

// end stops the crashes and demands full health. It then goes past the budget,
// where reads may fail but must never lie, and at last removes everything.
func (s *story) end() {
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

func (s *story) readEverything() (unreadable []tree.Ino) {
	now := s.model.now()
	for _, ino := range now.inodes(false) {
		if err := s.read(ino, 0, len(now.files[ino].content)); err != nil {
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
	shard, off := s.findColumn(string(content), status.Code.K)
	s.trace.add("HURT every disk: flip %s at %d", shard, off)
	for _, path := range s.disks.members {
		s.disks.scarred[path] = true
		s.world.FlipBit(path, shard, off*8)
	}

	status = s.scrub()
	s.expect(status.State == report.Damaged && slices.Equal(status.DamagedFiles, []string{victim.base}),
		"promise 5: only the victim is damaged, but the status is %v", shown(status))
	// A cache may still hold the lost bytes, so even the victim need not fail.
	others := slices.DeleteFunc(s.readEverything(), func(i tree.Ino) bool { return i == ino })
	s.expect(len(others) == 0, "promise 5: damage to inode %d also cost %v", ino, others)
	s.unlink(victim, false)
	status = s.wait()
	s.expect(status.DamagedCount == 0, "promise 5: the victim is gone, but the status is %v", shown(status))
	s.heal()
}

// findColumn returns an offset at which all data shards of a segment hold content.
func (s *story) findColumn(content string, k int) (shard string, off int64) {
	type place struct {
		shard string
		off   int64
	}
	holders := map[place]int{}
	for _, path := range s.disks.members {
		for _, shard := range s.shardsOn(path) {
			bytes := string(s.world.ReadFile(path, shard))
			for off := 0; off+disk.BlockBytes <= len(bytes); off += disk.BlockBytes {
				if p := (place{shard, int64(off)}); strings.Contains(content, bytes[off:off+disk.BlockBytes]) {
					if holders[p]++; holders[p] == k {
						return p.shard, p.off
					}
				}
			}
		}
	}
	s.violated("a file of three stripes fills no column of any shard")
	return "", 0
}

// removeEverything checks that no shard outlives the files, unless status says that it is
// set aside and how to be rid of it.
func (s *story) removeEverything() {
	for _, n := range s.model.now().sortedNames() {
		if now := s.model.now(); !now.files[now.names[n]].isDir() {
			s.unlink(n, false)
		}
	}
	for _, ino := range s.model.now().inodes(false) {
		s.closeIfNameless(ino)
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
}
