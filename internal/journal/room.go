package journal

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

// The journal can turn for ever in the space that its four files hold, as long as each
// log holds its floor and each checkpoint fits its file. A disk on which that is so,
// even after the changes that are on their way, is covered. Nobody knows how well the
// next checkpoint will compress, but it is no larger than the metadata, nor than the
// last one with all that was logged since.

// unfoldedBytes is what was logged since the last checkpoint. j.mu is held.
func (j *Journal) unfoldedBytes() int64 {
	at, head := j.state.bases[0].at, j.state.head
	if at.generation == head.generation {
		return head.end - at.end
	}
	// The log before may be an earlier mount's, and then only its file tells how long it is.
	before := j.sizes.floorBytes
	if j.sizes.loggedBytes == j.sizes.totalBytes {
		for _, m := range j.attachedLocked() {
			before = max(before, m.space.size(logName(at.generation)))
		}
	}
	return max(j.sizes.loggedBytes, head.end+before-at.end)
}

// needs returns the least size of a log and of a checkpoint on a disk that is covered.
func (j *Journal) needs(liveBytes, aheadBytes int64) (logBytes, checkpointBytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	blocks := (min(liveBytes, j.state.bases[0].bytes+j.unfoldedBytes())+aheadBytes)/disk.BlockBytes + 2
	return j.sizes.floorBytes, blocks * disk.BlockBytes
}

// Shortfall returns what each attached disk lacks to be covered for aheadBytes of
// changes. liveBytes is the metadata's size before compression.
func (j *Journal) Shortfall(liveBytes, aheadBytes int64) map[disk.ID]int64 {
	logBytes, checkpointBytes := j.needs(liveBytes, aheadBytes)
	short := map[disk.ID]int64{}
	for _, m := range j.attached() {
		for slot := range uint64(2) {
			short[m.disk.ID()] += max(0, logBytes-m.space.taken(logName(slot))) + max(0, checkpointBytes-m.space.taken(checkpointName(slot)))
		}
	}
	return short
}

// Cover sets aside the shortfall of some disks, and no more. What it sets aside for
// aheadBytes stays until the next call.
func (j *Journal) Cover(disks []disk.ID, liveBytes, aheadBytes int64) {
	j.mu.Lock()
	j.sizes.aheadBytes = aheadBytes
	j.mu.Unlock()
	logBytes, checkpointBytes := j.needs(liveBytes, aheadBytes)
	mirrors := slices.DeleteFunc(j.attached(), func(m *mirror) bool { return !slices.Contains(disks, m.disk.ID()) })
	j.each(len(mirrors), func(i int) {
		// A disk whose files are gone or cannot be written must not pass for a full one.
		if err := mirrors[i].cover(logBytes, checkpointBytes); err != nil {
			j.drop(mirrors[i], err)
		}
	})
}

// cover reserves what it can, and returns any error but a lack of space.
func (m *mirror) cover(logBytes, checkpointBytes int64) error {
	for slot := range uint64(2) {
		m.space.mu.Lock()
		m.space.wanted[logName(slot)], m.space.wanted[checkpointName(slot)] = logBytes, checkpointBytes
		m.space.mu.Unlock()
		for _, err := range []error{m.reserve(logName(slot), logBytes), m.reserve(checkpointName(slot), checkpointBytes)} {
			if err != nil && !disk.IsFull(err) {
				return err
			}
		}
	}
	return nil
}

// estimate returns generous sizes for a log and a checkpoint.
func (j *Journal) estimate(liveBytes int64) (logBytes, checkpointBytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	z, last := &j.sizes, j.state.bases[0].bytes
	step, unfolded := max(z.floorBytes/8, last/8, 1), j.unfoldedBytes()
	// The changes of one turn have their room from Widen. If the estimate rose with
	// them too, it would use up the last free space and force the checkpoint early.
	z.checkpointBytes = (min(liveBytes, last+last/8+max(0, unfolded-j.turnBytes()))/step + 2) * step
	return j.longLogBytesLocked(), max(z.checkpointBytes, (min(liveBytes, last+unfolded)+z.aheadBytes)/step*step+step)
}

// SetAside claims generous room for both logs and both checkpoints on each disk that
// has it, so that few changes have to wait for Cover. While nothing is committed it asks
// no disk twice, so an idle volume leaves even full disks alone.
func (j *Journal) SetAside(liveBytes int64) {
	logBytes, checkpointBytes := j.estimate(liveBytes)
	if j.options.ReadOnly {
		return
	}
	wanted := request{j.Head().seq, logBytes, checkpointBytes}
	for _, m := range j.attached() {
		if !m.space.isNew(wanted) {
			continue
		}
		_ = m.cover(j.LogFloor(), checkpointBytes) // Cover acts on it, once the room is needed
		for slot := range uint64(2) {
			if m.canSpare(logName(slot), logBytes) {
				_ = m.reserve(logName(slot), logBytes) // without it the log is only shorter
			}
		}
	}
	j.mu.Lock()
	j.sizes.liveBytes = liveBytes
	j.mu.Unlock()
	j.cramped.Store(len(j.crampedMirrors()) > 0)
}

// Unreserve gives back what is reserved past the ends of the checkpoints and not needed.
// That includes what an earlier mount reserved, which no listing shows.
func (j *Journal) Unreserve(liveBytes int64) {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	j.mu.Lock()
	aheadBytes := j.sizes.aheadBytes
	j.mu.Unlock()
	_, keep := j.needs(liveBytes, aheadBytes)
	for _, m := range j.attached() {
		m.unreserve(keep + keep/8)
	}
}

// unreserve leaves each checkpoint keepBytes. A failure costs only space.
func (m *mirror) unreserve(keepBytes int64) {
	s := &m.space
	s.mu.Lock()
	due := !s.known || max(s.reserved[checkpointName(0)], s.reserved[checkpointName(1)]) > 2*keepBytes
	s.known = true
	s.mu.Unlock()
	if !due {
		return
	}
	entries, _ := m.disk.List(Dir)
	for _, e := range entries {
		name := Dir + "/" + e.Name
		if name != checkpointName(0) && name != checkpointName(1) {
			continue
		}
		n, readErr := m.disk.ReadAt(name, make([]byte, 1), e.Size)
		permit, err := gate.Ask("the room past the end of "+name,
			gate.Author.Says("no checkpoint is being written", true), // the upkeep lock is held
			gate.Medium.Says("no byte lies there", n == 0 && readErr == nil))
		if err == nil && permit.Truncate(m.disk, name, e.Size) == nil {
			s.mu.Lock()
			s.reserved[name] = 0
			s.mu.Unlock()
			_ = m.reserve(name, keepBytes)
		}
	}
}

// exceeds reports whether some disk keeps more than this for a log or for a checkpoint.
func (j *Journal) exceeds(logBytes, checkpointBytes int64) bool {
	return slices.ContainsFunc(j.attached(), func(m *mirror) bool {
		return max(m.space.taken(logName(0)), m.space.taken(logName(1))) > logBytes ||
			max(m.space.taken(checkpointName(0)), m.space.taken(checkpointName(1))) > checkpointBytes
	})
}

// Bloated reports whether some disk keeps far more room than metadata of this size
// needs. Only writing the next checkpoints gives that back.
func (j *Journal) Bloated(liveBytes int64) bool {
	logBytes, checkpointBytes := j.estimate(liveBytes)
	return j.exceeds(4*logBytes, 2*max(checkpointBytes, 2*liveBytes+j.LogFloor()))
}

// Loose is a stricter Bloated, for when someone waits for the room. It is also true
// once loggedBytes, unless zero, were logged since the last checkpoint. A large
// checkpoint asks for more than that, since it gives back about as much as was logged.
func (j *Journal) Loose(liveBytes, loggedBytes int64) bool {
	logBytes, checkpointBytes := j.estimate(liveBytes)
	j.mu.Lock()
	unfolded, floor, last, turn := j.unfoldedBytes(), j.sizes.floorBytes, j.state.bases[0].bytes, j.turnBytes()
	j.mu.Unlock()
	return loggedBytes > 0 && unfolded >= max(loggedBytes, turn/4) ||
		j.exceeds(logBytes+logBytes/2, max(2*checkpointBytes, 3*min(liveBytes, last+turn)/2)+floor)
}
