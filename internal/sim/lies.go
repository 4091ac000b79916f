package sim

import "github.com/msrfs/msrfs/internal/disk/fake"

// A disk that lies is one of those that the code can do without, so these plots keep
// within the budget and every promise must hold.

func (s *story) lie(path string, i *injury) {
	s.scar(path, i)
	lie := pick(s, fake.LosesSyncs, fake.DropsWrites, fake.MisplacesWrites)
	s.trace.add("     with lie %d", lie)
	s.world.SetLie(path, lie)
}

// plotLie has a disk acknowledge what it does not store, through commits, jobs and a crash.
func (s *story) plotLie() {
	s.scenes = append(s.scenes,
		scene{do: func() { s.hurtOne("lying", s.lie) }},
		scene{do: s.changeSome}, scene{do: pick(s, s.sync, s.turnJournal, s.command)},
		scene{do: pick(s, s.work, s.race)}, scene{do: pick(s, s.crashNow, s.mendDisk)},
	)
}

func photographOf(path string) string { return "old copy of " + path }

func (s *story) photograph() {
	if path := pick(s, s.disks.members...); !s.disks.isHurt(path) {
		s.trace.add("a copy is made of %s", path)
		s.world.Copy(path, photographOf(path))
		s.world.Unplug(photographOf(path))
		s.disks.photographed[path] = true
	}
}

// revertOne brings back the old contents of a disk, under the mount or by plugging it in afresh.
func (s *story) revertOne() {
	for _, path := range s.mountPaths() {
		if s.disks.photographed[path] && !s.disks.isHurt(path) && s.disks.budget() > 0 {
			s.hurt(path, "its old contents are back", s.scar)
			s.world.Revert(path, photographOf(path))
			if s.oneIn(2) {
				s.trace.add("     and it is plugged in afresh")
				s.world.Unplug(path)
				s.world.Replug(path)
			}
			return
		}
	}
}

// plotOldContents reverts a disk to this plot's copy of it, or to an earlier one.
func (s *story) plotOldContents() {
	s.scenes = append(s.scenes,
		scene{do: s.photograph}, scene{do: s.changeSome}, scene{do: pick(s, s.sync, s.turnJournal, s.heal)},
		pick(s, scene{do: s.revertOne}, scene{do: s.crashNow, whileDown: s.revertOne}),
		scene{do: s.changeSome}, scene{do: s.sync}, scene{do: pick(s, s.work, s.crashNow)},
	)
}
