package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/sim/evidence"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

// The operator is a person who reads status, takes the first step of its advice that has
// not been tried, and reads status again. The operator knows nothing else, but for which
// drives can be plugged in again and which side of a split is wanted.

// maxAdvice bounds the steps on the way to health.
// A crash makes the operator start over, so none is set after forgetfulAdvice of them.
const maxAdvice, forgetfulAdvice = 150, 75

// memory is the steps that the operator has tried since the last mount or crash.
type memory struct {
	volume  *volume.Volume
	crashes int
	tried   map[string]bool
	// deeds counts the steps other than `wait`.
	deeds int
}

// key tells attempts apart. A step is worth another try once the situation is another,
// and a wait after any other step.
func (m *memory) key(step report.Step, status report.Status) string {
	if slices.Contains(step.Command, "wait") {
		return fmt.Sprint(step, m.deeds)
	}
	return fmt.Sprint(step, status.State, online(status), status.DamagedFiles)
}

func (m *memory) note(step report.Step, status report.Status) {
	if m.tried[m.key(step, status)] = true; !slices.Contains(step.Command, "wait") {
		m.deeds++
	}
}

// operate follows the advice until the volume is mounted and healthy with all its disks.
func (s *story) operate() {
	var m memory
	defer func() { s.ordeal.calm = false }()
	for taken := range maxAdvice {
		s.ordeal.calm = taken >= forgetfulAdvice
		s.workToTheEnd()
		if m.tried == nil || m.volume != s.volume || m.crashes != s.counts.CrashPoints() {
			m = memory{volume: s.volume, crashes: s.counts.CrashPoints(), tried: map[string]bool{}}
		}
		status := s.readStatus()
		next := slices.IndexFunc(status.Advice, func(step report.Step) bool { return !m.tried[m.key(step, status)] && s.wants(step) })
		// What is advised of a healthy volume is optional, and must do no harm either.
		if s.volume != nil && isWell(status) && (next < 0 || s.oneIn(2)) {
			return
		}
		if next < 0 {
			s.giveUp(status)
		}
		step := status.Advice[next]
		s.counts.Advice++
		s.trace.add("OPERATOR, at %s: %s %v", status.State, step.Why, step.Command)
		m.note(step, status)
		s.take(step, status)
	}
	s.violated("promise 9: %d steps of advice do not lead to health: %v", maxAdvice, shown(s.readStatus()))
}

func isWell(status report.Status) bool {
	return status.State == report.Healthy && len(status.Work) == 0 && !slices.ContainsFunc(status.Disks, report.Disk.Absent)
}

func (s *story) readStatus() (status report.Status) {
	if s.volume != nil {
		return s.lookAtDisks()
	}
	err := s.peekWith(s.readOnly(s.atHand()), func(v *volume.Volume) { status = v.Status() })
	if refusal, ok := errors.AsType[*volume.SplitError](err); ok {
		return report.Status{Advice: refusal.Steps}
	}
	s.expect(err == nil, "promise 9: the disks at hand give no status: %v", err)
	return status
}

// wants is false for a step that would keep the other side of a split, and for one that
// depends on errors rising, which they do not.
func (s *story) wants(step report.Step) bool {
	if at := slices.Index(step.Command, "--keep"); at >= 0 {
		return slices.Contains(s.ordeal.keep, step.Command[at+1])
	}
	return !strings.Contains(step.Why, "If they keep rising")
}

// giveUp ends the story, if there was no way to health.
func (s *story) giveUp(status report.Status) {
	hopeless := len(s.ordeal.lost) > 0 && len(standing(status)) < status.Code.K
	s.expect(hopeless, "promise 9: the advice has run out, and the disks at hand lack only %v: %v", s.ordeal.lost, shown(status))
	s.checkAllReconnected(status)
	s.checkExtract()
	panic(ruined{})
}

// checkAllReconnected is called before data is given up.
func (s *story) checkAllReconnected(status report.Status) {
	for _, d := range status.Disks {
		hurt := s.disks.hurt[d.Path]
		s.expect(hurt == nil || !hurt.away, "promise 9: status gives data up, and never said to reconnect %s: %v", d.Path, shown(status))
	}
}

func (s *story) take(step report.Step, status report.Status) {
	switch {
	case step.Reconnect != "":
		s.reconnect(step.Reconnect)
	case len(step.Command) > 0 && step.Command[0] == "snapshot" && status.DamagedCount > 0:
		s.deleteDamagedSnapshots(step.Command, status)
	case len(step.Command) > 0:
		s.run(step.Command)
	case strings.Contains(step.Why, "delete them"):
		s.deleteDamaged(status)
	case strings.Contains(step.Why, "change any file"):
		s.calmStep("change a file", s.touch)
	}
}

func (s *story) reconnect(path string) {
	if hurt := s.disks.hurt[path]; hurt != nil && hurt.away {
		s.mend(path)
		s.acceptLoss()
	}
}

// pastSaving returns the bytes that none of the disks which the volume knows of can give.
func (s *story) pastSaving(status report.Status) evidence.Bytes {
	s.checkAllReconnected(status)
	known := slices.Concat(s.ordeal.named, s.disks.members)
	return s.ordeal.atlas.Survey(slices.DeleteFunc(s.atHand(), func(path string) bool { return !slices.Contains(known, path) })).Lost
}

// deleteDamagedSnapshots follows advice to delete snapshots, none of which the disks may have in full.
func (s *story) deleteDamagedSnapshots(command []string, status report.Status) {
	c, lost, now := s.parse(command), s.pastSaving(status), s.model.now()
	s.expect(c.mountPoint && len(c.operands) > 1 && c.operands[0] == "delete", "promise 9: status advises %q, which the operator does not know", command)
	var files []tree.Ino
	for _, name := range c.operands[1:] {
		i := slices.IndexFunc(now.shots, func(h shot) bool { return h.name == name })
		s.expect(i >= 0, "promise 9: status says to delete the snapshot %s, and there is none", name)
		own := now.shots[i].everyFile()
		// A file that was open and had no name is in no listing, and so not in the model.
		s.expect(slices.ContainsFunc(own, func(ino tree.Ino) bool { return len(lost[ino]) > 0 }) || slices.Contains(status.DamagedFiles, tree.SnapshotPath(name)+"/?"),
			"promise 10: status says to delete the snapshot %s, which the disks can give in full: %v", name, shown(status))
		files = append(files, own...)
	}
	s.calmStep("delete the damaged snapshots", func() {
		s.deleteSnapshots(c.operands[1:]...)
		for _, ino := range files {
			s.ordeal.atlas.Forget(ino)
		}
	})
}

// deleteDamaged deletes the files that status names, none of which the disks may have in full.
func (s *story) deleteDamaged(status report.Status) {
	lost, now := s.pastSaving(status), s.model.now()
	var doomed []name
	for _, n := range now.sortedNames() {
		if slices.Contains(status.DamagedFiles, now.pathOf(n)) {
			s.expect(len(lost[now.names[n]]) > 0, "promise 10: status says to delete %s, which the disks can give in full: %v", now.pathOf(n), shown(status))
			doomed = append(doomed, n)
		}
	}
	s.calmStep("delete the damaged files", func() {
		for _, n := range doomed {
			s.unlink(n, false)
			if !s.model.now().named(now.names[n]) {
				s.ordeal.atlas.Forget(now.names[n])
			}
		}
		s.sync()
	})
}

// repair is what the advice asks for before `online`. Some disks are past it.
func (s *story) repair(path string) {
	if hurt := s.disks.hurt[path]; hurt != nil && (hurt.away || !hurt.incurable) {
		s.mend(path)
		s.acceptLoss()
	}
}

// plotOperator has the operator mend ordinary faults, so that nothing may be lost.
func (s *story) plotOperator() {
	s.scenes = append(s.scenes, scene{do: s.hurtDisk}, scene{do: s.changeSome}, scene{do: s.hurtDisk}, scene{do: s.work}, scene{do: func() {
		s.disarm()
		s.trap.set(0, nil)
		// Status cannot know that a disk will lie or fail again, or why one is nearly full.
		for _, path := range s.disks.hurtPaths() {
			if !s.disks.hurt[path].away {
				s.mend(path)
			}
		}
		s.uncrowd()
		s.volume.Tick()
		s.beginOrdeal()
		s.endOrdeal()
	}})
}
