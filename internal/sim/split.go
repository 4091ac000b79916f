package sim

import (
	"slices"

	"github.com/msrfs/msrfs/internal/volume"
)

// side is a set of disks that was mounted without the others.
type side struct {
	paths []string
	model model
	// relied means that it changed files while empty directories stood in for the others.
	// Those are thrown away, and may take data with them.
	relied bool
}

// split mounts two sides apart, of which so many change files. With fewer than two the
// sides must rejoin by themselves. With two the mount must be refused, and the operator
// keeps one.
func (s *story) split(changing int) {
	status := s.lookAtDisks()
	k := status.Code.K
	if !s.growTo(2 * k) {
		return
	}
	s.beginOrdeal()
	members, start := s.disks.members, s.model.now()
	holders := working(s.lookAtDisks())
	s.unmountAnyway()
	s.rng.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	first := holders[:k+s.rng.IntN(len(holders)-2*k+1)]
	sides := []*side{
		{paths: first},
		{paths: slices.DeleteFunc(slices.Clone(members), func(path string) bool { return slices.Contains(first, path) })},
	}
	// The side that is kept may be mounted first or last, and only the first has the state directory.
	kept, options := s.rng.IntN(2), s.options
	for i, side := range sides {
		s.model = model{states: []state{start}}
		s.liveApart(side, changing == 2 || changing == 1 && i == kept)
		s.options.StateDir = nil
	}
	s.options = options

	s.trace.add("THE SIDES MEET, and %v is wanted", sides[kept].paths)
	ours := sides[kept]
	s.model, s.disks.members, s.ordeal.keep = ours.model, members, ours.paths
	s.watchAfresh(ours.paths)
	// A side that changes files may also move them, and what it moved goes with it.
	s.expect(len(s.ordeal.lost) == 0 || changing == 2 || ours.relied, "promise 7: a side that changed no file has cost %v", s.ordeal.lost)
	if s.ordeal.mayRefuse = changing == 2; s.ordeal.mayRefuse {
		s.checkRefused()
	} else {
		s.checkExtract()
		s.step("mount both sides", s.mountWhatIsAtHand)
	}
	s.endOrdeal()
}

// liveApart mounts one side and lets it work, and then brings the other disks back.
func (s *story) liveApart(side *side, changes bool) {
	others := slices.DeleteFunc(s.atHand(), func(path string) bool { return slices.Contains(side.paths, path) })
	standIns := s.oneIn(2)
	s.trace.add("APART: %v; changes files: %v; empty directories stand in: %v", side.paths, changes, standIns)
	for _, path := range others {
		s.book(path)
		if s.world.Unplug(path); standIns {
			s.addDrive(path)
		}
	}
	s.watchAfresh(side.paths)
	s.step("mount one side", s.mountWhatIsAtHand)
	s.workFor(pick(s, 0, 10, 200))
	if changes {
		s.writeAt(s.createFresh(), 0, s.randomBytes(s.rng.IntN(maxFileBytes/2)+1))
		s.sync()
		s.watchAfresh(online(s.lookAtDisks()))
	}
	s.readWhatMayBeLost()
	s.workFor(pick(s, 0, 10, 200))
	s.unmountAnyway()
	side.model, side.relied = s.model, changes && standIns
	for _, path := range others {
		s.world.Replug(path)
	}
}

// checkRefused demands that two histories are neither merged nor chosen between unasked.
func (s *story) checkRefused() {
	options, before := s.options, s.world.Mutations()
	options.Disks = s.atHand()
	v, err := volume.Open(options)
	s.volume = v
	s.trace.add("mount both sides: %v", err)
	s.expect(err != nil, "promise 7: both sides changed files, yet they mount together")
	s.expect(s.world.Mutations() == before, "a refused mount wrote to the disks")
}
