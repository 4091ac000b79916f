package journal

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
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
	j.appending.Lock()
	defer j.appending.Unlock()
	if len(changes) > 0 {
		payload := encodeChanges(changes)
		if len(payload) > maxPayloadBytes {
			return false, fmt.Errorf("a commit of %d bytes is too large for the journal", len(payload))
		}
		if j.Full(len(payload)) && !j.CheckpointDue() {
			if err := j.openNextLog(quorum); err != nil {
				return false, err
			}
		}
		before := j.Head()
		everywhere, err := j.send(j.seed.link(before.cursor, kindChanges, j.epoch, payload), quorum)
		if taken = !j.Head().Same(before); taken {
			j.unsettled = err != nil || !everywhere
		}
		if err != nil {
			return taken, err
		}
	}
	if j.unsettled {
		_, err = j.send(j.seed.link(j.Head().cursor, kindChanges, j.epoch, nil), quorum)
		j.unsettled = err != nil
	}
	return taken, err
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
	head := j.Head()
	before := cursor{generation: head.generation + 1, seq: head.seq, hash: head.hash}
	payload := head.lineage.with(j.epoch, head.seq+1).encode(nil)
	_, err := j.send(j.seed.link(before, kindOpening, j.epoch, payload), quorum)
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
	targets, thinned := j.attachedLocked(), j.thinned
	short := len(targets) < max(quorum, 1)
	j.thinned = short
	j.mu.Unlock()
	if short {
		return false, j.tooFew(len(targets), quorum, nil)
	}

	logBytes := j.logBytes()
	failures := make([]error, len(targets))
	j.each(len(targets), func(i int) { failures[i] = targets[i].append(f, logBytes) })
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
	if !enough {
		return false, j.tooFew(len(holders), quorum, cause)
	}
	return !thinned && cause == nil, nil
}

func (j *Journal) advance(f frame, holders []disk.ID, enough bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	s := &j.state
	s.head = s.head.then(f)
	s.head.holders, s.unsent = holders, nil
	if !enough {
		s.unsent = &f
	}
	if f.kind == kindOpening {
		s.openings = []frame{s.openings[len(s.openings)-1], f}
		s.bases = slices.DeleteFunc(slices.Clone(s.bases), func(c checkpoint) bool { return !s.hasLog(c.at.generation) })
	}
	j.sizes.loggedBytes += f.end - f.start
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
