package sim

import (
	"errors"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/sim/evidence"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/metadata"
)

// An ordeal goes past the budget, where data may be lost for good. The files stand still
// meanwhile, and the disks' bytes say which parts of them can be decoded. Harm may make
// that less. Nothing that msrfs does may: no mount, job, command or crash.
type ordeal struct {
	atlas *evidence.Atlas
	// lost is what the disks at hand could not give when last surveyed, and mutations is
	// the world's count of changes then.
	lost      evidence.Bytes
	mutations int
	// named are the disks that the mount was given.
	named []string
	// mayRefuse excuses a mount that fails. The operator has to find the way on.
	mayRefuse bool
	// keep holds the disks of the side that the operator wants, after a split.
	keep []string
	// vague means that records are damaged, so names and attributes may not be the model's.
	vague bool
	// calm keeps crashes away.
	calm bool
}

const (
	// maxSteps bounds the jobs of one spell of background work.
	maxSteps = 5000
	// maxFormers is how many disks that have left the volume stay plugged in after an ordeal.
	maxFormers = 3
)

// beginOrdeal closes the files that have no name and makes the rest durable. The disks
// are surveyed from then on.
func (s *story) beginOrdeal() {
	s.counts.Ordeals++
	s.trace.add("ORDEAL")
	s.abandonRewrite()
	s.closeNameless()
	s.sync()
	s.ordeal = &ordeal{named: s.disks.members}
	s.watchAfresh(online(s.lookAtDisks()))
}

// watchAfresh takes the places of the files from the journal on some disks.
func (s *story) watchAfresh(paths []string) {
	s.ordeal.atlas = s.learnAtlas(paths)
	s.acceptLoss()
}

// acceptLoss is called after harm, which msrfs does not answer for. Nor need it fall back
// on a place from which it had moved the data before the harm.
func (s *story) acceptLoss() {
	s.ordeal.atlas.ForgetOldPlaces()
	s.ordeal.lost = s.ordeal.atlas.Survey(s.atHand()).Lost
	s.trace.add("the disks at hand cannot give %v", s.ordeal.lost)
}

// atHand returns the directories that are plugged in and have, or had, a part in the volume.
func (s *story) atHand() []string {
	return slices.DeleteFunc(s.world.Paths(), func(path string) bool {
		return !slices.ContainsFunc(s.world.Files(path), func(e disk.Entry) bool { return slices.Contains(disk.LabelFiles[:], e.Name) })
	})
}

// step lets msrfs do something, perhaps with a crash in it, and checks that nothing was lost.
func (s *story) step(what string, do func()) {
	if s.oneIn(3) && !s.ordeal.calm {
		s.armAt(1+s.rng.IntN(pick(s, 10, 40, 150)), !s.oneIn(4))
	}
	s.calmStep(what, do)
}

func (s *story) calmStep(what string, do func()) {
	s.trace.add("%s", what)
	s.attempt(func() {
		do()
		s.disarm()
	})
	o := s.ordeal
	if s.world.Mutations() == o.mutations {
		return
	}
	s.counts.Surveys++
	if s.volume != nil {
		s.learnFrom(online(s.lookAtDisks()))
	}
	lost := o.atlas.Survey(s.atHand()).Lost
	destroyed := lost.Without(o.lost)
	s.expect(len(destroyed) == 0, "promise 7: %v could be decoded from the disks at hand until this step: %s", destroyed, what)
	o.lost, o.mutations = lost, s.world.Mutations()
}

func (s *story) learnFrom(paths []string) {
	if len(paths) == 0 {
		paths = s.disks.members // all are faulted, and still have their journals
	}
	err := s.ordeal.atlas.Learn(paths)
	s.expect(err == nil || s.ordeal.vague, "the disks in use do not give the records: %v", err)
}

// workFor does up to some steps of background work, and reports whether it ran out.
func (s *story) workFor(steps int) (idle bool) {
	for first := true; steps > 0 && !idle && s.volume != nil; first = false {
		spell := min(steps, 1+s.rng.IntN(12))
		steps -= spell
		v := s.volume
		s.step("work", func() {
			if first {
				v.Tick()
			}
			for ; spell > 0 && !idle; spell-- {
				idle = !v.Step()
			}
		})
		// After a crash there is a new mount, with work of its own.
		idle = idle && v == s.volume
	}
	return idle || s.volume == nil
}

func (s *story) workToTheEnd() {
	s.expect(s.workFor(maxSteps), "promise 9: the background work is not done after %d steps", maxSteps)
}

// unmountAnyway may meet a volume that has too few disks to commit.
func (s *story) unmountAnyway() {
	s.calmStep("unmount", func() {
		if s.volume != nil {
			paths := online(s.lookAtDisks())
			s.trace.add("    %v", s.volume.Close())
			s.volume = nil
			s.learnFrom(paths)
		}
	})
}

func (s *story) remountWhatIsAtHand() {
	s.unmountAnyway()
	s.step("mount all that is at hand", s.mountWhatIsAtHand)
}

func (s *story) mountWhatIsAtHand() {
	options := s.options
	options.Disks = s.atHand()
	s.rng.Shuffle(len(options.Disks), func(i, j int) { options.Disks[i], options.Disks[j] = options.Disks[j], options.Disks[i] })
	err := s.mountWith(options)
	s.expect(err == nil || s.ordeal.mayRefuse, "promise 9: the disks at hand do not mount: %v", err)
}

func (s *story) mountWith(options volume.Options) error {
	v, err := volume.Open(options)
	s.trace.add("mount %v: %v", options.Disks, err)
	if err != nil {
		s.stopIfCrashed()
		return err
	}
	s.volume, s.ordeal.named = v, options.Disks
	s.lookAtDisks()
	if !s.ordeal.vague {
		seen, err := observe(v.Tree(), assumeZeros)
		s.expect(err == nil && s.model.zeroed().allows(seen), "promise 2: the mount does not list the files (%v): %s",
			err, seen.differs(s.model.zeroed().states[0]))
	}
	return nil
}

// checkExtract demands of a read-only open all that the disks' bytes can give.
func (s *story) checkExtract() { s.checkExtractOf("", s.atHand()) }

func (s *story) checkExtractOf(keep string, paths []string) {
	s.trace.add("extract from %v", paths)
	present := slices.DeleteFunc(s.atHand(), func(path string) bool { return !slices.Contains(paths, path) })
	all := evidence.Bytes{}
	for _, ino := range s.ordeal.atlas.Files() {
		all[ino] = []metadata.Range{{End: int64(len(s.model.now().content(ino)))}}
	}
	wanted := all.Without(s.ordeal.atlas.Survey(present).Lost)
	options := s.readOnly(paths)
	options.Keep, options.NoLock = keep, s.volume != nil
	err := s.peekWith(options, func(v *volume.Volume) {
		for ino, ranges := range wanted {
			for _, r := range ranges {
				err := s.readFrom(v, ino, int(r.Start), int(r.End-r.Start))
				s.expect(err == nil, "promise 10: the disks can give %v of inode %d, but extract gets: %v", r, ino, err)
			}
		}
	})
	s.expect(err == nil, "promise 10: extract refuses the disks: %v", err)
}

// readWhatMayBeLost checks that no read lies.
func (s *story) readWhatMayBeLost() {
	for _, ino := range s.ordeal.atlas.Files() {
		err := s.read(ino, 0, len(s.model.now().content(ino)))
		s.expect(err == nil || errors.Is(err, syscall.EIO), "promise 3: reading inode %d failed with %v", ino, err)
	}
}

// endOrdeal leaves the volume to the operator, and demands health with every file that
// the disks could still give.
func (s *story) endOrdeal() {
	s.operate()
	// Rot shows only in a scrub, and that may give the operator more to do.
	scrubbed := s.disks.any(func(i *injury) bool { return i.silent })
	if scrubbed {
		s.calmStep("scrub", func() { s.scrub() })
		s.operate()
	}
	s.readAll()
	s.returnToBudget()
	s.certify(scrubbed)
}

// returnToBudget mends the disks that the operator gave up, whose paths may be used again.
func (s *story) returnToBudget() {
	s.calmStep("wait", func() { s.wait() })
	for _, path := range s.disks.hurtPaths() {
		s.world.Mend(path)
	}
	formers := slices.DeleteFunc(s.atHand(), func(path string) bool { return slices.Contains(s.disks.members, path) })
	for _, path := range formers[min(len(formers), maxFormers):] {
		s.world.Wipe(path)
	}
	s.ordeal, s.disks.draining = nil, nil
	// Bytes were lost or histories dropped, so shards may differ from their earlier selves.
	clear(s.disks.shards)
	clear(s.disks.photographed)
}

// pathOf returns a name as status gives it.
func (st state) pathOf(n name) string {
	for parent, ino := range st.names {
		if ino == n.dir && n.dir != tree.Root {
			return st.pathOf(parent) + "/" + n.base
		}
	}
	return n.base
}

// standing returns the paths of the disks that are in use and hold shards.
func standing(status report.Status) []string {
	return slices.DeleteFunc(working(status), func(path string) bool { return !slices.Contains(online(status), path) })
}
