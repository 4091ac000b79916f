package journal

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

const (
	draftName = Dir + "/checkpoint.new"
	// restartGenerations keeps the turn of the files, and leaves out a log, so that
	// nothing replays its way from the old records into the new.
	restartGenerations = 3
)

// Restart makes the damaged logs and checkpoints unnecessary. It opens a new log, and
// gives one disk a checkpoint of the contents as of that opening. Every disk must then
// be attached anew, and it returns those that were. changed says that the contents may
// differ from the records that were written.
//
// What is left of the old files may be the last copy, so the checkpoint takes the place
// of one only when it is whole. From then on it shows a survey where the history is.
func (j *Journal) Restart(d *disk.Disk, changed bool, contents Contents) (detached []*disk.Disk, err error) {
	if j.options.ReadOnly {
		return nil, syscall.EROFS
	}
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	j.appending.Lock()
	defer j.appending.Unlock()
	m, _ := j.enlist(d)
	head, id := j.Head(), j.quietEpoch()
	apart := func(m *mirror) bool { return m.found != nil && m.found.tip.beyond(head) > looseRecords }
	if apart(m) {
		return nil, fmt.Errorf("%s: %w", d.Path(), ErrDiverged)
	}
	// The opening stands in for confirmHead.
	if changed || !j.begun && head.mayBeLooseChange() {
		id = j.changingEpoch()
	}
	lineage := head.lineage.with(id, head.seq+1)
	before := cursor{generation: head.generation + restartGenerations, seq: head.seq, hash: head.hash}
	opening := j.seed.link(before, kindOpening, id, lineage.encode(nil))
	c := checkpoint{at: opening.cursor, salt: newID()}
	if err := j.install(m, &c, contents); err != nil {
		return nil, onDisk(m, "writing a new checkpoint", err)
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	j.state = state{head: Mark{cursor: opening.cursor, lineage: lineage}, openings: []frame{opening}, bases: []checkpoint{c}, acknowledged: j.state.acknowledged}
	j.leftBehind, j.sizes.loggedBytes = true, 0
	for _, m := range j.mirrors {
		if m.attached {
			detached = append(detached, m.disk)
		}
		if m.attached = false; !apart(m) {
			m.found = nil
		}
	}
	return detached, nil
}

// install writes a checkpoint under another name, and then renames it.
func (j *Journal) install(m *mirror, c *checkpoint, contents Contents) error {
	d, name := m.disk, checkpointName(c.at.generation)
	if err := errors.Join(m.prepare(), d.Create(draftName)); err != nil {
		return err
	}
	w := checkpointWriter{journal: j, name: draftName, targets: []*mirror{m}, quorum: 1, last: c.beforePieces(), unattached: true}
	if err := w.write(c, contents); err != nil {
		permit, _ := gate.Ask(draftName,
			gate.Author.Says("this mount was writing it", w.name == draftName),
			gate.Record.Says("the history does not start from it", !slices.ContainsFunc(j.current().bases, c.same)))
		_ = permit.Remove(d, draftName) // the next attempt overwrites it
		return err
	}
	check := Journal{seed: j.seed, mirrors: []*mirror{{disk: d}}}
	body := c.body()
	body.name = draftName
	unread := check.walk(body, nil, func(frame, bool) error { return nil })
	permit, err := gate.Ask(name+" on "+d.Path(),
		gate.Copy.Says("the checkpoint to take its place reads back whole", unread == nil),
		gate.Medium.Says("it is an earlier checkpoint", j.generationIn(m, name) < c.at.generation))
	if err != nil {
		return err
	}
	if err := permit.Do(func() error { return d.Rename(draftName, name) }); err != nil {
		return err
	}
	return m.prepare()
}
