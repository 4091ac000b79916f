package sim

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

// maxShots keeps a story small enough to compare every snapshot after every crash.
const maxShots = 3

func (s *story) useSnapshots() {
	shots := s.model.now().shots
	switch {
	case len(shots) == 0:
		s.takeSnapshot()
	case len(shots) > maxShots:
		s.deleteSome()
	default:
		s.choose(choice{4, s.takeSnapshot}, choice{3, s.deleteSome}, choice{3, s.rollBack}, choice{2, s.readSnapshots}, choice{2, s.checkDiff})
	}
}

// moment returns the named files as they stand, with their times.
func (s *story) moment() state {
	seen, err := observeFrom(s.volume.Tree(), tree.Root, assumeZeros)
	s.must("listing the files", err)
	now := s.model.now().closed()
	now.stamps = seen.stamps
	return now
}

// pass runs a command that leads through some states, each all at once, and makes the last durable.
// It returns how many of them the volume has reached, which is all unless the command fails.
func (s *story) pass(what string, steps []state, command func() error) (reached int, err error) {
	first := len(s.model.states) - 1
	s.model.states = append(s.model.states, steps...)
	err = command()
	s.trace.add("%s: %v", what, err)
	s.stopIfCrashed()
	seen, unlisted := observe(s.volume.Tree(), assumeZeros)
	s.must("listing the files", unlisted)
	for reached = len(steps); !seen.isMountOf(s.model.states[first+reached].zeroed()); reached-- {
		s.expect(reached > 0 && err != nil, "after %q (%v), %s", what, err, seen.differs(s.model.now().closed().zeroed()))
	}
	s.model.states = s.model.states[:first+reached+1]
	now := &s.model.states[first+reached]
	s.expect(reached == 0 || now.stamps == "" || now.stamps == seen.stamps, "after %q, %s", what, seen.differs(now.zeroed()))
	now.shots = slices.Clone(now.shots)
	for i, h := range seen.shots {
		now.shots[i].name, now.shots[i].root = h.name, h.root
	}
	if err == nil {
		s.model.acknowledge(s.model.version())
	}
	return reached, err
}

// succeeded lets a command fail only for want of space, and only where there is a want of it.
func (s *story) succeeded(what string, err error) bool {
	if s.disks.cramped() && errors.Is(err, syscall.ENOSPC) {
		return false
	}
	s.must(what, err)
	return true
}

func (s *story) takeSnapshot() { s.takeSnapshotNamed(pick(s, "", "s1", "s2", "s3", "s4")) }

func (s *story) takeSnapshotNamed(name string) bool {
	now, start := s.model.now(), name
	create := func() error { _, err := s.volume.Snapshots().Create(name); return err }
	if slices.ContainsFunc(now.shots, func(h shot) bool { return h.name == name }) {
		_, err := s.pass("take a second snapshot "+name, nil, create)
		s.expect(errors.Is(err, syscall.EEXIST) || !s.succeeded("refusing it", err), "two snapshots are named %s", name)
		return false
	}
	if name == "" {
		start = "manual-"
	}
	_, err := s.pass("take the snapshot "+start, []state{now.with(start, s.moment())}, create)
	if !s.succeeded("taking a snapshot", err) {
		return false
	}
	s.counts.Snapshots++
	s.noteTaken()
	return true
}

// noteTaken follows a command that has ended with a snapshot of the present.
func (s *story) noteTaken() {
	now := &s.model.states[len(s.model.states)-1]
	now.mirrors, s.stranded = now.shots[len(now.shots)-1].name, false
}

func (s *story) deleteSome() {
	shots := s.model.now().shots
	var names []string
	for _, i := range s.rng.Perm(len(shots))[:min(len(shots), max(pick(s, 1, 1, 2), len(shots)-maxShots))] {
		names = append(names, shots[i].name)
	}
	s.deleteSnapshots(names...)
}

// deleteSnapshots must work on a full volume too. Only an unfinished rewrite may need one of them.
func (s *story) deleteSnapshots(names ...string) {
	remove := func() error {
		_, err := s.pass(fmt.Sprint("delete the snapshots ", names), []state{s.model.now().without(names...)}, func() error { return s.volume.Snapshots().Delete(names) })
		return err
	}
	err := remove()
	if err != nil && s.stranded {
		s.abandonRewrite()
		err = remove()
	}
	s.must("deleting snapshots", err)
}

// abandonRewrite gives up what a rollback or a receive may have left unfinished.
func (s *story) abandonRewrite() {
	if s.stranded {
		_, err := s.pass("abandon any rewrite", nil, s.volume.Snapshots().Abandon)
		s.must("abandoning a rewrite", err)
		s.stranded = false
	}
}

// rewrite is pass for a rollback or a receive.
func (s *story) rewrite(what string, steps []state, command func() error) (reached int, err error) {
	s.stranded = true
	return s.pass(what, steps, func() error {
		err := command()
		if s.world.Down() {
			s.counts.Interrupted++
		}
		s.stranded = err != nil || s.world.Down()
		return err
	})
}

func (s *story) rollBack() {
	if len(s.model.now().shots) == 0 {
		return
	}
	now := s.model.now()
	goal, saved := pick(s, now.shots...), now.with("before-rollback-", s.moment())
	_, err := s.rewrite("roll back to "+goal.name, []state{saved, saved.becoming(goal.state)}, func() error {
		_, err := s.volume.Snapshots().Rollback(goal.name)
		// An open file that has its name back is a new one to the kernel, which lets go of the old.
		for ino := range goal.files {
			if err == nil {
				s.volume.Tree().Forget(ino, 1)
			}
		}
		return err
	})
	if !s.succeeded("rolling back", err) {
		return
	}
	s.counts.Rollbacks++
	s.model.states[len(s.model.states)-1].mirrors = goal.name
	s.readAll()
}

func (s *story) readSnapshots() {
	now, t := s.model.now(), s.volume.Tree()
	for _, ino := range pick(s, now.shots...).everyFile() {
		s.must("reading a snapshot", s.read(ino, s.rng.IntN(len(now.content(ino))+1), 1+s.rng.IntN(pick(s, 5000, maxFileBytes))))
		_, err := t.Write(ino, []byte{1}, 0, 0)
		s.expect(errors.Is(err, syscall.EROFS), "a write to a snapshot gives %v", err)
	}
	list, err := s.volume.Snapshots().List(context.Background())
	s.must("listing the snapshots", err)
	s.expect(slices.EqualFunc(list, now.shots, func(a report.Snapshot, b shot) bool { return a.Name == b.name }), "the list has %v, not %v", list, now.shots)
}

// checkDiff demands a line for each name that is gone, new or of a file that differs, and none
// between equals.
func (s *story) checkDiff() {
	now := s.model.now()
	from, to := pick(s, now.shots...), pick(s, append(slices.Clip(now.shots), shot{state: s.moment()})...)
	listed := map[string]bool{}
	err := s.volume.Snapshots().Diff(context.Background(), from.name, to.name, func(d report.Difference) error {
		listed[d.Path], listed[d.From] = true, true
		return nil
	})
	s.trace.add("compare %q with %q: %v", from, to, err)
	if !s.succeeded("comparing snapshots", err) {
		return
	}
	s.expect(len(listed) == 0 || s.received || !from.equals(to.state), "%q and %q are equal, but the diff has %v", from, to, listed)
	for _, pair := range [][2]shot{{from, to}, {to, from}} {
		for n, ino := range pair[0].names {
			same := pair[1].names[n] == ino && pair[1].files[ino] == pair[0].files[ino]
			// A file that has both moved and changed is listed as changed under its new name.
			s.expect(same || listed[pair[0].pathOf(n)] || listed[pair[1].pathOf(n)] && pair[1].names[n] == ino,
				"the diff of %q and %q lacks %s: it has %v", from, to, pair[0].pathOf(n), listed)
		}
	}
}

// plotRollback crashes in a rollback, and goes on with whatever that leaves.
func (s *story) plotRollback() {
	s.scenes = append(s.scenes,
		scene{do: s.changeSome}, scene{do: s.useSnapshots}, scene{do: s.changeSome}, scene{do: s.changeSome},
		scene{do: s.crashWithin(pick(s, 4, 12)*len(s.disks.members), !s.oneIn(4), s.rollBackAmidCommits)},
		scene{do: pick(s, s.work, s.changeSome, s.useSnapshots, s.heal)},
	)
}

// rollBackAmidCommits stands in for the timer, which makes half of a long rollback durable.
func (s *story) rollBackAmidCommits() {
	v, done := s.volume, make(chan struct{})
	var timer sync.WaitGroup
	defer timer.Wait()
	defer close(done)
	timer.Go(func() {
		for v.Sync() == nil {
			select {
			case <-done:
				return
			default:
				runtime.Gosched()
			}
		}
	})
	s.rollBack()
}

// plotFullOfSnapshots uses snapshots on a volume that has no room to spare.
func (s *story) plotFullOfSnapshots() {
	if s.options.JournalBytes < minRealJournal {
		return
	}
	s.scenes = append(s.scenes, scene{do: s.changeSome}, scene{do: s.useSnapshots}, scene{do: s.heal}, scene{do: s.crowd})
	for range 4 {
		s.scenes = append(s.scenes, scene{do: s.changeSome}, scene{do: pick(s, s.useSnapshots, s.useSnapshots, s.replicate)}, scene{do: pick(s, s.work, s.arm)})
	}
	s.scenes = append(s.scenes, scene{do: s.crashNow}, scene{do: s.heal})
}
