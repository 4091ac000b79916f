package sim

import (
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/tree"
)

// Some dangers need so many things in a row that chance would seldom line them
// up. A plot queues the actions, and leaves their details to chance.

// scene is one action of a plot.
type scene struct {
	do func()
	// whileDown, if set, is done before the mount that follows a crash in do.
	whileDown func()
}

func (s *story) plots() map[string]choice {
	return map[string]choice{
		"fsync":          {1, s.plotCutAfterSync},
		"adoption":       {1, s.plotAdoption},
		"half-commit":    {3, s.plotHalfCommit},
		"kill-then-cut":  {1, s.plotKillThenCut},
		"healing":        {2, s.plotCutAfterHealing},
		"scrub":          {1, s.plotCutAfterScrub},
		"full":           {1, s.plotFullVolume},
		"label":          {1, func() { s.plotAmbush("label", s.replace, s.add, s.shrink) }},
		"checkpoint":     {1, func() { s.plotAmbush("journal/checkpoint", s.turnJournal, s.add) }},
		"log":            {1, func() { s.plotAmbush("journal/log", s.turnJournal, s.sync) }},
		"loose":          {1, s.plotLooseRecord},
		"directory":      {1, s.plotLostDirectory},
		"lie":            {2, s.plotLie},
		"old-contents":   {2, s.plotOldContents},
		"tolerates":      {2, s.plotTolerates},
		"operator":       {2, s.plotOperator},
		"rollback":       {2, s.plotRollback},
		"replicate":      {2, s.plotReplicate},
		"full-snapshots": {1, s.plotFullOfSnapshots},
		"keys":           {1, s.plotKeys},
		"recompress":     {1, s.plotRecompress},
		"twin":           {1, s.alone(s.writeToATwin)},
		"brim":           {1, s.alone(s.fillToTheBrim)},
		"storm":          {2, s.alone(s.storm)},
		"old-disk":       {1, s.alone(s.oldDiskReturns)},
		"held":           {1, s.alone(s.loseDisksUnderAWrite)},
		"quiet-split":    {1, s.alone(func() { s.split(pick(s, 0, 1)) })},
		"split":          {1, s.alone(func() { s.split(2) })},
		"last-journal":   {1, s.alone(s.damageLastJournal)},
	}
}

func (s *story) plot() {
	var choices []choice
	plots := s.plots()
	for _, name := range slices.Sorted(maps.Keys(plots)) {
		choices = append(choices, plots[name])
	}
	s.choose(choices...)
}

// alone returns a plot of one long scene. That starts from health, and is crashed only
// where it asks to be.
func (s *story) alone(do func()) func() {
	return func() {
		if s.oneIn(2) {
			s.scenes = append(s.scenes, scene{do: s.changeSome}, scene{do: s.useSnapshots})
		}
		s.scenes = append(s.scenes, scene{do: s.changeSome}, scene{do: func() {
			s.disarm()
			s.heal()
			do()
		}})
	}
}

// crashWithin makes sure of a crash, during the action if it is long enough.
func (s *story) crashWithin(calls int, cutting bool, action func()) func() {
	return func() {
		s.armAt(1+s.rng.IntN(calls), cutting)
		action()
		s.crashNow()
	}
}

func (s *story) changeSome() {
	for range 1 + s.rng.IntN(4) {
		s.changeFiles()
	}
}

func (s *story) unplugSome() {
	for range 2 * s.disks.parity {
		s.hurtOne("taken away", s.takeAway)
	}
}

func (s *story) mendAll() {
	for _, path := range s.disks.hurtPaths() {
		s.mend(path)
	}
}

// plotCutAfterSync has nothing follow a commit. The first of a mount is always
// followed by an empty one, so this makes two.
func (s *story) plotCutAfterSync() {
	s.scenes = append(s.scenes, scene{do: s.sync}, scene{do: func() {
		s.changeSome()
		s.setXattr(tree.Root)
		s.sync()
		s.crashNow()
	}})
}

// plotHalfCommit leaves a commit on some disks, and hides disks for one mount.
func (s *story) plotHalfCommit() {
	s.scenes = append(s.scenes,
		scene{do: s.heal},
		scene{do: s.changeSome},
		scene{do: s.crashWithin(6*len(s.disks.members), !s.oneIn(3), s.sync), whileDown: s.unplugSome},
		scene{do: pick(s, s.work, s.sync, s.readSome)},
		scene{do: s.crashNow, whileDown: s.mendAll},
	)
}

// plotKillThenCut has a mount build on what a killed one had not synced.
func (s *story) plotKillThenCut() {
	s.scenes = append(s.scenes,
		scene{do: s.changeSome},
		scene{do: s.crashWithin(pick(s, 30, 100), false, pick(s, s.sync, s.work, s.command))},
		scene{do: pick(s, s.sync, s.work, s.command)},
		scene{do: s.crashNow},
	)
}

// plotCutAfterHealing tests that what was repaired was also made durable.
func (s *story) plotCutAfterHealing() {
	s.scenes = append(s.scenes,
		scene{do: s.hurtDisk}, scene{do: s.changeSome}, scene{do: s.sync}, scene{do: s.hurtDisk},
		scene{do: s.heal}, scene{do: s.crashNow}, scene{do: s.disarm}, scene{do: s.heal},
	)
}

// plotFullVolume has writers wait for compaction, and mounts with no room to spare.
func (s *story) plotFullVolume() {
	if s.options.JournalBytes < minRealJournal {
		return
	}
	s.scenes = append(s.scenes, scene{do: s.heal}, scene{do: s.crowd})
	for range 4 {
		s.scenes = append(s.scenes, scene{do: s.changeSome}, scene{do: pick(s, s.sync, s.sync, s.work, s.arm, s.changeSome)})
	}
	s.scenes = append(s.scenes, scene{do: s.crashNow}, scene{do: s.heal})
}

// plotCutAfterScrub tests that a scrub never has to heal the same thing twice.
func (s *story) plotCutAfterScrub() {
	s.scenes = append(s.scenes,
		scene{do: s.disarm}, scene{do: s.heal},
		scene{whileDown: func() {}, do: func() {
			s.hurtOne("damaged", s.damage(10))
			s.heal()
			s.crashNow()
		}},
		scene{do: s.scrubFindsNothing},
	)
}

// plotAmbush crashes between a write and its sync, and then cuts the power as the
// next mount writes to the same kind of file.
func (s *story) plotAmbush(prefix string, provocations ...func()) {
	s.scenes = append(s.scenes,
		scene{do: s.changeSome},
		scene{
			do: func() {
				s.armOn(prefix, 1+s.rng.IntN(pick(s, 1, 3)*len(s.disks.members)), s.oneIn(2))
				pick(s, provocations...)()
				s.lookAtDisks()
			},
			whileDown: sync.OnceFunc(func() { s.armOn(prefix, 1+s.rng.IntN(pick(s, 1, 8)), true) }),
		},
		scene{do: pick(s, s.work, s.readSome)},
		scene{do: s.crashNow},
	)
}

// plotLooseRecord leaves a record on one disk, goes on without that disk, and then
// brings it back.
func (s *story) plotLooseRecord() {
	s.scenes = append(s.scenes,
		scene{do: s.disarm}, scene{do: s.heal},
		scene{
			do: func() {
				s.sync()
				// The other log is first written when it is opened.
				s.armOn(pick(s, "journal/log.0", "journal/log.1"), 1, true)
				s.turnJournal()
			},
			whileDown: func() { s.hurt(s.ambush.sprungAt(), "taken away", s.takeAway) },
		},
		scene{do: s.disarm}, scene{do: s.changeSome}, scene{do: s.sync}, scene{do: s.heal}, scene{do: s.crashNow},
	)
}

// plotAdoption crashes while an emptied disk is being taken in.
func (s *story) plotAdoption() {
	s.scenes = append(s.scenes, scene{do: s.heal}, scene{do: func() {
		s.hurtOne("wiped", s.wipe)
		s.crashWithin(pick(s, 25, 25, 150), !s.oneIn(4), s.volume.Tick)()
	}})
}

// plotLostDirectory has shards rebuilt into a directory that had to be made again.
func (s *story) plotLostDirectory() {
	lose := func() { s.hurtOne("shards deleted", s.deleteShards) }
	s.scenes = append(s.scenes,
		scene{do: s.heal},
		pick(s, scene{do: lose}, scene{do: s.crashNow, whileDown: lose}),
		scene{do: s.heal}, scene{do: s.crashNow},
	)
}

// turnJournal writes enough metadata for a checkpoint to fall due in a small journal.
func (s *story) turnJournal() {
	for range 6 {
		s.setXattr(tree.Root)
		s.sync()
	}
}
