package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/sim/evidence"
	"github.com/msrfs/msrfs/internal/volume"
)

// online returns the paths of the disks that a status counts on.
func online(status report.Status) (paths []string) {
	for _, d := range status.Disks {
		if !d.Absent() {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

// learnAtlas returns the places of the files, as the journal on some disks has them.
func (s *story) learnAtlas(paths []string) *evidence.Atlas {
	atlas := evidence.NewAtlas(s.world, s.id, s.options.Unlocking.Secret, s.model.now().everyFile())
	s.must("reading the records", atlas.Learn(paths))
	return atlas
}

// checkClaims holds `healthy` and `tolerates` against the bytes on the disks. All changes
// must be committed, and no harm may be left that the volume could not have seen.
func (s *story) checkClaims(status report.Status) {
	s.counts.Claims++
	paths := online(status)
	survey := s.learnAtlas(paths).Survey(paths)
	if status.State == report.Healthy {
		err := survey.Whole()
		s.expect(err == nil, "promise 8: status says healthy, but %v: %v", err, shown(status))
	}
	if status.Tolerates > 0 {
		fatal := survey.Fatal(s.site.failingTogether(paths), status.Tolerates)
		s.expect(fatal == nil, "promise 8: status tolerates %d, but data is lost with %v: %v", status.Tolerates, fatal, shown(status))
	}
}

// removeTolerated takes away as many drives or hosts as a status tolerates, and reads everything.
func (s *story) removeTolerated(status report.Status) {
	groups := s.site.failingTogether(online(status))
	s.rng.Shuffle(len(groups), func(i, j int) { groups[i], groups[j] = groups[j], groups[i] })
	s.expect(status.Tolerates < len(groups), "promise 8: status tolerates %d, but there are only %v", status.Tolerates, groups)
	left := slices.Concat(groups[status.Tolerates:]...)
	s.trace.add("status tolerates %d, so read from %v", status.Tolerates, left)
	s.peek(
		func(path string) bool { return !slices.Contains(left, path) },
		func(v *volume.Volume) { s.compare(v, "what `tolerates` leaves (promise 8)") },
	)
}

// plotTolerates audits a volume that is hurt, mending, or both.
func (s *story) plotTolerates() {
	strike := func() {
		s.choose(
			choice{3, func() { s.hurtOne("taken away", s.takeAway) }},
			choice{1, func() { s.hurtOne("wiped", s.wipe) }},
			choice{2, func() { s.hurtOne("shards deleted", s.deleteShards) }},
			choice{2, s.command},
		)
	}
	s.scenes = append(s.scenes, scene{do: s.heal}, scene{do: strike}, scene{do: s.changeSome}, scene{do: s.audit})
	for range 2 {
		s.scenes = append(s.scenes, scene{do: pick(s, strike, s.mendDisk, s.work)}, scene{do: s.audit})
	}
}

// audit checks the claims of the mounted volume, and of status given just the disks.
func (s *story) audit() {
	s.volume.Tick()
	s.sync()
	if s.disks.any(func(i *injury) bool { return i.silent || i.erratic }) {
		return
	}
	check := func(status report.Status) {
		s.checkClaims(status)
		s.removeTolerated(status)
	}
	if !s.disks.any(func(i *injury) bool { return i.unswept }) {
		check(s.lookAtDisks())
	}
	var atRest report.Status
	s.trace.add("status of the disks alone")
	s.peek(func(string) bool { return false }, func(v *volume.Volume) { atRest = v.Status() })
	check(atRest)
}

// checkNoAlarm demands that a crash with no other fault leaves nothing to say about shards.
func (s *story) checkNoAlarm(status report.Status) {
	if len(s.disks.hurt) > 0 || s.disks.crowded || s.disks.salvaged {
		return
	}
	for _, f := range status.Findings {
		// The mount is told of a disk that it was given, and that left just before the crash.
		former := f.Disk != "" && !slices.Contains(s.disks.members, f.Disk)
		// Damage can cost a disk its notes of progress, without which no leftover is proven to be one.
		s.expect(former || s.disks.scarred[f.Disk] || !mentionsShards(f.Message) || slices.Contains(s.disks.problems, f.Message),
			"promise 2: nothing but a crash has happened, yet status says: %s; before it said %q", f.Message, s.disks.problems)
	}
}

func mentionsShards(problem string) bool { return strings.Contains(problem, "shard") }

// shown is a status as a failure prints it.
type shown report.Status

func (s shown) String() string {
	text := fmt.Sprintf("%s, %+v, tolerates %d, damaged %q, work %v", s.State, s.Code, s.Tolerates, s.DamagedFiles, s.Work)
	for _, d := range s.Disks {
		text += fmt.Sprintf("\n  %s %s, %d bytes of shards: %s %s", d.Path, d.State, d.ShardBytes, d.Cause, d.Reason)
	}
	for _, problem := range s.Problems {
		text += "\n  problem: " + problem
	}
	for _, step := range s.Advice {
		text += fmt.Sprint("\n  advice: ", step.Why, " ", step.Command)
	}
	return text
}
