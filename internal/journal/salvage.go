package journal

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
)

// Every change sets or deletes a whole value, so the records after a lost one still
// apply, and only the keys that it was the last to change are wrong. The pieces of a
// checkpoint ascend by key, so a lost one is a range of keys, which the checkpoint
// before and the logs since may supply.

// Loss is what a salvage had to do without.
type Loss struct {
	// Commits counts the records that were skipped, and Ranges the runs of a checkpoint's keys.
	Commits, Ranges uint64
	// Unread is why more records may follow the last that was read, or nil.
	Unread error
	// Guessed counts the frames that were sound on no disk, and were put right.
	Guessed int
}

// Any reports whether the records may differ from those that were written.
func (l Loss) Any() bool { return l.Commits > 0 || l.Ranges > 0 || l.Unread != nil }

// keyRange is the keys strictly between two. A nil key is no bound.
type keyRange struct{ after, before []byte }

func (r keyRange) holds(key []byte) bool {
	return bytes.Compare(r.after, key) < 0 && (r.before == nil || bytes.Compare(key, r.before) < 0)
}

func (r keyRange) overlaps(o keyRange) bool {
	return (r.before == nil || bytes.Compare(o.after, r.before) < 0) && (o.before == nil || bytes.Compare(r.after, o.before) < 0)
}

// salvager reads what can be read. Its user holds upkeep.
type salvager struct {
	journal *Journal
	state   state
	loss    Loss
}

// Salvage is Restore up to the head that goes on past what no disk has sound. If from
// is not zero, it is Replay that does. It is for a journal that no disk is attached to.
func (j *Journal) Salvage(from Mark, apply Apply) (Loss, error) {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	s := salvager{journal: j, state: j.current()}
	s.loss.Unread = s.state.unread
	var err error
	switch {
	case from.seq == 0:
		err = s.restore(s.state.bases, s.state.head.seq, []keyRange{{}}, apply)
	case s.state.head.contains(from.cursor):
		err = s.replay(from.cursor, s.state.head.seq, apply)
	default:
		err = fmt.Errorf("%w of commit %d", ErrLost, from.seq)
	}
	return s.loss, err
}

// restore applies the wanted keys as of a record, starting from the first of the bases.
func (s *salvager) restore(bases []checkpoint, untilSeq uint64, wanted []keyRange, apply Apply) error {
	c := bases[0]
	some := func(changes []Change) error {
		return apply(slices.DeleteFunc(changes, func(c Change) bool {
			return !slices.ContainsFunc(wanted, func(r keyRange) bool { return r.holds(c.Key) })
		}))
	}
	missing, err := s.pieces(c, some)
	if err != nil {
		return err
	}
	missing = slices.DeleteFunc(missing, func(r keyRange) bool { return !slices.ContainsFunc(wanted, r.overlaps) })
	older := slices.DeleteFunc(slices.Clone(bases[1:]), func(o checkpoint) bool { return o.at.seq > c.at.seq })
	if len(older) == 0 {
		s.loss.Ranges += uint64(len(missing))
	} else if len(missing) > 0 {
		fillUntil := c.at.seq
		if c.isHeadless() {
			fillUntil = s.state.openings[len(s.state.openings)-1].seq
		}
		if err := s.restore(older, fillUntil, missing, some); err != nil {
			return err
		}
	}
	return s.replay(c.at, untilSeq, some)
}

// pieces applies a checkpoint, and returns the ranges of keys that it lacks.
func (s *salvager) pieces(c checkpoint, apply Apply) (missing []keyRange, err error) {
	t, sources := c.body(), s.journal.sources(nil)
	if c.isHeadless() {
		// The first piece names the salt.
		first, _ := guessFrame(t.readers(sources, s.journal.seed), bodyStart, 0, func(f frame) bool { return f.generation == c.at.generation })
		t.after.hash = first.prev
	} else {
		// Another checkpoint of the generation may lie at the same place on other disks.
		sources = slices.DeleteFunc(sources, func(m *mirror) bool {
			return m.found != nil && !slices.ContainsFunc(m.found.allCheckpoints(), c.same)
		})
	}
	var lastKey []byte
	open := false
	skip := func(uint64) {
		if !open {
			missing, open = append(missing, keyRange{after: lastKey}), true
		}
	}
	err = s.read(t, sources, skip, func(changes []Change) error {
		if len(changes) == 0 {
			return nil
		}
		if open {
			missing[len(missing)-1].before, open = changes[0].Key, false
		}
		lastKey = changes[len(changes)-1].Key
		return apply(changes)
	})
	return missing, err
}

func (s *salvager) replay(from cursor, untilSeq uint64, apply Apply) error {
	stretches, err := s.state.recordsAfter(from)
	for _, t := range stretches {
		if t.lastSeq = min(t.lastSeq, untilSeq); err == nil {
			err = s.read(t, s.journal.sources(nil), func(n uint64) { s.loss.Commits += n }, apply)
		}
	}
	return err
}

// read applies a stretch, and tells skip how many frames of changes it misses at each hole.
func (s *salvager) read(t stretch, sources []*mirror, skip func(frames uint64), apply Apply) error {
	step := func(f frame, _ bool) error {
		t.after = f.cursor
		err := t.apply(f, apply)
		if errors.Is(err, errBadChange) {
			skip(1)
			return nil
		}
		return err
	}
	for {
		err := s.journal.walk(t, nil, step)
		if !errors.Is(err, ErrLost) {
			return err
		}
		readers := t.readers(sources, s.journal.seed)
		if f, ok := guessFrame(readers, t.after.end, patientGuessBytes, t.next); ok {
			s.loss.Guessed++
			if err := step(f, false); err != nil {
				return err
			}
			continue
		}
		past := t.pastHole(readers)
		missed := past.seq - t.after.seq
		if t.after.end == 0 {
			missed-- // an opening changes nothing
		}
		if t.after = past; missed > 0 {
			skip(missed)
		}
	}
}

// next reports whether f is the first frame of t.
func (t stretch) next(f frame) bool { return t.goesOn(t.after, f) }

// pastHole returns what t goes on after if its first frame is lost: the frame before
// the earliest whose header is sound, or its last.
func (t stretch) pastHole(readers []*reader) cursor {
	past := cursor{generation: t.after.generation, seq: t.lastSeq}
	for _, r := range readers {
		off := t.after.end
		if f, ok := r.guessHeader(off); ok && t.next(f) {
			return f.cursor
		}
		for f, ok := r.seek(off, math.MaxInt64); ok; f, ok = r.seek(f.start+1, math.MaxInt64) {
			ours := f.generation == past.generation && (f.kind == kindPiece) == (t.lineage == nil) && t.lineage.admits(f.cursor)
			if ours && f.seq > t.after.seq+1 && f.start > t.after.end {
				if f.seq <= past.seq {
					past.seq, past.hash, past.end = f.seq-1, f.prev, f.start
				}
				break
			}
		}
	}
	return past
}
