package sim

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

// These turn background work that never ends into a failure. maxTransfers is some ten
// times the reads and writes of the longest wait that does end.
const (
	waitLimit    = 2 * time.Minute
	maxTransfers = 200_000
)

// work does some background work, and leaves the rest half done.
func (s *story) work() {
	steps := 1 + s.rng.IntN(pick(s, 2, 10, 40))
	s.trace.add("work for up to %d steps", steps)
	if !s.oneIn(4) {
		s.volume.Tick()
	}
	for ; steps > 0 && s.volume.Step(); steps-- {
	}
	s.lookAtDisks()
}

// dropBacklinks gives the background the work that a volume of format 1 has for it.
func (s *story) dropBacklinks() {
	if len(s.model.now().shots) > 0 || s.stranded {
		return // format 1 has neither
	}
	s.trace.add("the backlinks are dropped")
	s.must("dropping the backlinks", s.volume.Tree().DropBacklinks())
}

// race changes and reads files while other goroutines commit and do background work.
func (s *story) race() {
	s.trace.add("race")
	v := s.volume
	var group sync.WaitGroup
	stop, syncs := make(chan struct{}), make(chan int, 1)
	durable, syncErr := 0, error(nil)
	group.Go(func() {
		for v.Tick(); v.Step(); {
			select {
			case <-stop:
				return
			default:
			}
		}
	})
	group.Go(func() {
		for version := range syncs {
			if err := v.Sync(); err != nil {
				syncErr = err
			} else if !s.world.Down() {
				durable = version
			}
		}
	})
	func() {
		defer func() {
			close(stop)
			close(syncs)
			group.Wait()
			s.trace.add("end of the race")
			s.model.acknowledge(durable)
		}()
		for range 3 + s.rng.IntN(15) {
			s.choose(choice{10, s.changeFiles}, choice{2, s.readSome}, choice{1, s.hurtDisk}, choice{1, s.mendDisk}, choice{2, s.useSnapshots}, choice{4, func() {
				select {
				case syncs <- s.model.version():
				default:
				}
			}})
		}
	}()
	s.must("a sync during the race", syncErr)
}

func (s *story) wait() report.Status {
	s.trace.add("wait")
	ctx, cancel := context.WithTimeout(context.Background(), waitLimit)
	defer cancel()
	s.leash.set(maxTransfers, cancel)
	err := s.volume.Wait(ctx)
	s.leash.set(0, nil)
	s.expect(ctx.Err() == nil, "promise 9: the background work does not end")
	s.must("waiting", err)
	return s.volume.Status()
}

func (s *story) scrub() report.Status {
	// A paused scrub resumes, and covers only what it had left.
	if s.volume.Status().Scrub.Paused {
		s.must("resuming the scrub", s.volume.StartScrub(0))
		s.wait()
	}
	// A scrub passes over a disk that drops out meanwhile, as one does whose log was deleted.
	for {
		s.trace.add("scrub")
		absences := s.absences.Load()
		s.must("scrubbing", s.volume.StartScrub(0))
		if status := s.wait(); s.absences.Load() == absences {
			return status
		}
	}
}

func (s *story) scrubFindsNothing() {
	healed := s.scrub().Scrub.HealedBytes
	s.expect(healed == 0, "a second scrub still found %d bytes to heal", healed)
}

// heal ends every fault and demands full health. Only then is the budget whole
// again, so a volume that calls itself healthy too early loses data later on.
func (s *story) heal() {
	s.trace.add("HEAL")
	s.trap.set(0, nil)
	s.mendAll()
	s.uncrowd()
	s.wait()
	for _, d := range s.lookAtDisks().Disks {
		// Damage to one copy of a label can meet a crash's tearing of the other.
		if s.disks.scarred[d.Path] && strings.Contains(d.Reason, disk.ErrBadLabel.Error()) {
			s.world.Wipe(d.Path)
		}
		// The old contents that came back may be those of an earlier disk at that path.
		if s.disks.photographed[d.Path] && d.Cause == report.CauseFormer {
			s.must("replacing a disk in place", s.volume.Replace(d.ID, ""))
		}
		if d.State == report.DiskOffline || d.State == report.DiskFaulted {
			s.trace.add("online %s", d.Path)
			// One that was wiped meanwhile has to be rebuilt in place.
			if err := s.volume.Online(d.Path); err != nil {
				s.trace.add("%v", err)
				s.must("replacing a disk in place", s.volume.Replace(d.Path, ""))
			}
		}
	}
	s.wait()
	scrubbed := s.disks.any(func(i *injury) bool { return i.silent }) || s.oneIn(3)
	if scrubbed {
		s.scrub()
	}
	s.certify(scrubbed)
}

// certify demands full health, by the volume's word and by the disks' bytes, and closes the books.
func (s *story) certify(scrubbed bool) {
	status := s.lookAtDisks()
	full := status.Tolerates == status.Code.N-status.Code.K || s.site.mixed(s.disks.members)
	s.expect(status.State == report.Healthy && full && len(status.Work) == 0,
		"with no faults left, the volume does not return to health: %v", shown(status))
	if len(s.disks.hurt) > 0 {
		s.checkClaims(status)
	}
	s.expect(s.volume.Tree().BacklinksDone() || s.disks.cramped(), "promise 9: the backlinks are never built")
	s.checkNoLeak()
	s.disks.closeBooks(status)
	if scrubbed {
		s.compareShards()
	}
}

// checkNoLeak counts the inodes. A crash's orphans are kept until a file changes, if
// disks that have left could be in use elsewhere.
func (s *story) checkNoLeak() {
	if s.describe().Incoming != (history.ID{}) {
		return // what an interrupted receive has brought is kept
	}
	count := func() int {
		inodes, err := s.volume.Tree().Count()
		s.must("counting inodes", err)
		return int(inodes)
	}
	if s.disks.rivalled && count() != len(s.model.now().files) {
		s.touch()
		s.wait()
	}
	s.expect(count() == len(s.model.now().files), "promise 2: %d inodes exist, but %d are named or open", count(), len(s.model.now().files))
}

// shardHeaderBytes is the part of a shard that names its volume, segment and slot.
const shardHeaderBytes = 64

type shardKey struct{ name, header string }

type shardSum struct {
	sum   uint64
	bytes int
	// drive changes when the shard is moved, or its disk replaced.
	drive string
}

// compareShards checks each shard of a healthy volume against its earlier selves.
func (s *story) compareShards() {
	seen, status := map[shardKey]shardSum{}, s.lookAtDisks()
	atlas := s.learnAtlas(online(status))
	for _, d := range status.Disks {
		for _, f := range s.shardsOn(d.Path) {
			// Nobody heals a spare copy, or what is set aside.
			if !atlas.Assigns(d.ID, f) {
				continue
			}
			content := s.world.ReadFile(d.Path, f)
			key := shardKey{f, string(content[:min(len(content), shardHeaderBytes)])}
			// A volume that may have a rival cuts nothing, nor is an end cut that is set aside.
			// A new shard has no such excuse.
			if was, ok := s.disks.shards[key]; (s.disks.rivalled || d.SetAsideShards > 0) && (!ok || was.drive == d.ID) {
				content = atlas.Trimmed(f, content)
			}
			seen[key] = shardSum{xxhash.Sum64(content), len(content), d.ID}
			if was, ok := s.disks.shards[key]; ok {
				s.expect(was.sum == seen[key].sum, "promise 4: %s/%s is not what it was: it is %+v and was %+v, with %d set aside there",
					d.Path, f, seen[key], was, d.SetAsideShards)
				if was.drive != d.ID {
					s.counts.Shards++
				}
			}
		}
	}
	s.disks.shards = seen
}

func (s *story) shardsOn(path string) (names []string) {
	for _, f := range s.world.Files(path) {
		names = append(names, f.Name)
	}
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, segment.Dir+"/") })
}
