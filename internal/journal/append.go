package journal

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/seal"
)

// Append makes the changes one record, synced on every attached disk and on at
// least quorum of them. If taken is true the record is part of the history even
// though there was an error: a later Append, with changes or without, finishes it.
//
// Two rules let anyone tell a crash from a split by counting records. A record is
// sent only when a quorum holds all before it. And when some disk may have been
// left just short of a record, an empty one follows before it is acknowledged.
// So one record that a history lacks was never acknowledged, and two may have been.
func (j *Journal) Append(changes []Change, quorum int) (taken bool, err error) {
	return j.append(changes, quorum, false)
}

// AppendQuiet is Append for changes that touch no file. With none, it still writes a
// record if this mount has none yet.
func (j *Journal) AppendQuiet(changes []Change, quorum int) (taken bool, err error) {
	return j.append(changes, quorum, true)
}

func (j *Journal) append(changes []Change, quorum int, quiet bool) (taken bool, err error) {
	j.appending.Lock()
	defer j.appending.Unlock()
	if len(changes) > 0 || quiet && !j.begun {
		payload := encodeChanges(changes)
		if len(payload) > maxPayloadBytes-seal.BoxBytes {
			return false, fmt.Errorf("a commit of %d bytes is too large for the journal", len(payload))
		}
		if quiet {
			if err := j.confirmHead(quorum); err != nil {
				return false, err
			}
		}
		if j.Full(len(payload)) && !j.CheckpointDue() {
			if err := j.openNextLog(quorum); err != nil {
				return false, err
			}
		}
		if taken, err = j.sendChanges(payload, quorum, quiet); err != nil {
			return taken, err
		}
	}
	if j.owesEmpty {
		_, err = j.send(j.seed.link(j.Head().cursor, kindChanges, j.quietEpoch(), nil), quorum)
		j.owesEmpty, j.owesEmptyForFiles = err != nil, err != nil && j.owesEmptyForFiles
	}
	return taken, err
}

// sendChanges sends a record of changes, and notes whether an empty one must follow.
func (j *Journal) sendChanges(payload []byte, quorum int, quiet bool) (taken bool, err error) {
	var id uint64
	before, parted := j.Head(), false
	if quiet {
		id = j.quietEpoch()
	} else {
		id, parted = j.changingEpoch(), j.parted.Swap(false)
	}
	everywhere, err := j.send(j.seed.link(before.cursor, kindChanges, id, payload), quorum)
	if j.Head().Same(before) {
		j.parted.CompareAndSwap(false, parted)
		return false, err
	}
	j.owesEmpty = err != nil || !everywhere || parted
	j.owesEmptyForFiles = j.owesEmpty && (j.owesEmptyForFiles || !quiet)
	return true, err
}

// Turn opens the next log early, so that a checkpoint falls due.
func (j *Journal) Turn(quorum int) error {
	j.appending.Lock()
	defer j.appending.Unlock()
	if j.CheckpointDue() {
		return nil
	}
	return j.openNextLog(quorum)
}

func (j *Journal) openNextLog(quorum int) error {
	head, id := j.Head(), j.quietEpoch()
	before := cursor{generation: head.generation + 1, seq: head.seq, hash: head.hash}
	payload := head.lineage.with(id, head.seq+1).encode(nil)
	_, err := j.send(j.seed.link(before, kindOpening, id, payload), quorum)
	return err
}

// send writes the next record. Once any disk has been asked, the record is the
// head whatever happens, since a write that failed may still have landed.
// everywhere reports that no disk can have been left at the record before.
func (j *Journal) send(f frame, quorum int) (everywhere bool, err error) {
	if j.options.ReadOnly {
		return false, syscall.EROFS
	}
	j.mu.Lock()
	targets, leftBehind := j.attachedLocked(), j.leftBehind
	short := len(targets) < max(quorum, 1)
	j.leftBehind = short
	j.mu.Unlock()
	if short {
		return false, j.tooFew(len(targets), quorum, nil)
	}

	logBytes := j.logBytes(f.generation)
	failures := make([]error, len(targets))
	j.each(len(targets), func(i int) { failures[i] = j.appendTo(targets[i], f, logBytes) })
	var holders []disk.ID
	var cause error
	for i, m := range targets {
		if failures[i] == nil {
			holders = append(holders, m.disk.ID())
			continue
		}
		j.drop(m, failures[i])
		if !disk.IsFull(cause) {
			cause = failures[i]
		}
	}
	enough := len(holders) >= max(quorum, 1)
	j.advance(f, holders, enough)
	j.begun = true
	if !enough {
		return false, j.tooFew(len(holders), quorum, cause)
	}
	return !leftBehind && cause == nil, nil
}

// appendTo writes a record to one disk. An opening takes the place of the log before last.
func (j *Journal) appendTo(m *mirror, f frame, logBytes int64) error {
	if f.kind != kindOpening {
		return m.append(f, logBytes)
	}
	name := logName(f.generation)
	permit, err := gate.Ask(name+" on "+m.disk.Path(),
		gate.Copy.Says("a checkpoint holds all its records", j.current().bases[0].at.generation+1 == f.generation),
		gate.Medium.Says("it is an earlier log", j.generationIn(m, name) < f.generation))
	if err != nil {
		return err
	}
	m.shrink(permit, name, max(j.longLogBytes(), f.end))
	if err := permit.Do(func() error { return m.append(f, logBytes) }); err != nil {
		return err
	}
	return m.writeTwin(twinOf(f), true)
}

// generationIn returns the generation of a file's first frame, or zero unless that is sound.
func (j *Journal) generationIn(m *mirror, name string) uint64 {
	f, sound := (&mirror{disk: m.disk}).reader(name, j.seed).anyFrame(0)
	if !sound {
		return 0
	}
	return f.generation
}

func (j *Journal) advance(f frame, holders []disk.ID, enough bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	s := &j.state
	s.head = s.head.then(f)
	s.head.holders, s.unsent = holders, nil
	if enough {
		s.acknowledged = f.cursor
	} else {
		s.unsent = &f
	}
	if f.kind == kindOpening {
		s.openings = []frame{s.openings[len(s.openings)-1], f}
		s.bases = slices.DeleteFunc(slices.Clone(s.bases), func(c checkpoint) bool { return !s.hasLog(c.at.generation) })
	}
	j.sizes.loggedBytes += f.end - f.start
	j.sizes.totalBytes += f.end - f.start
}

// tooFew explains a missed quorum. Without a cause, it blames space if any disk
// was dropped for the lack of it.
func (j *Journal) tooFew(have, quorum int, cause error) error {
	err := fmt.Errorf("%w: %d of the %d needed", ErrTooFewDisks, have, max(quorum, 1))
	j.mu.Lock()
	defer j.mu.Unlock()
	if disk.IsFull(cause) || slices.ContainsFunc(j.mirrors, func(m *mirror) bool { return m.full && !m.attached }) {
		return fmt.Errorf("%w: %w", err, syscall.ENOSPC)
	}
	if cause != nil {
		return fmt.Errorf("%w: %s", err, cause.Error())
	}
	return err
}
