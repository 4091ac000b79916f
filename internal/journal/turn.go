package journal

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// Each turn of the logs costs a whole checkpoint, so a byte of changes costs 1 + C/L bytes
// of writing, where C is the size of a checkpoint and L that of a log. That stays the same
// at any size of metadata only if L grows with C.
//
// A disk with plenty of space gives each log 2C, for a cost of 1.5. Any other disk is asked
// for 5C/8, for a cost of 2.6, and for as much again in each checkpoint's file, since a
// change is accepted only if those can take it. That room is worth more than data, but
// less than the reserves that keep deleting possible, and only their keeper can tell the
// two apart. So the journal says when it is Cramped, and the keeper calls Widen while the
// reserves are out of reach. A log that does not get its room is full sooner, and nothing
// else depends on it.

// widenSteps lets a disk that lacks the whole room give a part of it.
const widenSteps = 8

// turnBytes is the least that should be logged between two checkpoints. It is zero if the
// size of a log was given. j.mu is held.
func (j *Journal) turnBytes() int64 {
	if j.options.LogBytes != 0 {
		return 0
	}
	return j.state.bases[0].bytes * 5 / 8
}

// longLogBytes is the size of a log on disks with plenty of space.
func (j *Journal) longLogBytes() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.longLogBytesLocked()
}

func (j *Journal) longLogBytesLocked() int64 {
	if j.options.LogBytes != 0 {
		return j.sizes.floorBytes
	}
	return max(j.sizes.floorBytes, 2*j.state.bases[0].bytes)
}

// turnRoom returns the sizes of the files after some of the steps of widening.
func (j *Journal) turnRoom(steps int64) map[string]int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	turn, last := j.turnBytes()*steps/widenSteps, j.state.bases[0].bytes
	if turn == 0 {
		return nil
	}
	// The quarter is for what estimate rounds up.
	checkpointBytes := min(j.sizes.liveBytes, last+turn) + last/4
	return map[string]int64{logName(0): turn, logName(1): turn, checkpointName(0): checkpointBytes, checkpointName(1): checkpointBytes}
}

// crampedMirrors lists the disks that lack the room for a turn, and are due to be asked.
func (j *Journal) crampedMirrors() []*mirror {
	room := j.turnRoom(widenSteps)
	j.mu.Lock()
	total := j.sizes.totalBytes
	j.mu.Unlock()
	return slices.DeleteFunc(j.attached(), func(m *mirror) bool {
		m.space.mu.Lock()
		early := total < m.space.widenAfter
		m.space.mu.Unlock()
		return early || !slices.ContainsFunc(fileNames(), func(name string) bool { return m.space.taken(name) < room[name] })
	})
}

// Cramped reports whether Widen is worth calling, as of the last SetAside. It takes no lock.
func (j *Journal) Cramped() bool { return j.cramped.Load() }

// Widen takes as much of the room for a turn as these disks give. It asks even a disk
// that looks full, since what an earlier mount reserved shows only in this way. A disk that
// is left without is not asked again until more has been logged.
func (j *Journal) Widen(disks []disk.ID) {
	mirrors := j.crampedMirrors()
	j.cramped.Store(false)
	j.mu.Lock()
	again := j.sizes.totalBytes + j.sizes.floorBytes/4
	j.mu.Unlock()
	refused := map[*mirror]bool{}
	// The disks go in step, since they may share a filesystem and the least of them counts.
	for step := int64(1); step <= widenSteps; step++ {
		room := j.turnRoom(step)
		for _, m := range mirrors {
			refused[m] = refused[m] || !slices.Contains(disks, m.disk.ID()) || m.widen(room) != nil
		}
	}
	for _, m := range mirrors {
		if refused[m] {
			m.space.mu.Lock()
			m.space.widenAfter = again
			m.space.mu.Unlock()
		}
	}
}

func (m *mirror) widen(room map[string]int64) error {
	for _, name := range fileNames() {
		if m.space.taken(name) < room[name] {
			if err := m.reserve(name, room[name]); err != nil {
				return err
			}
		}
	}
	return nil
}
