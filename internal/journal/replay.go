package journal

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// stretch is a run of frames in one file: those after a given one, up to lastSeq.
type stretch struct {
	name    string
	after   cursor
	lastSeq uint64
	end     int64   // no frame of it goes past here
	lineage lineage // nil in a checkpoint
	// atHand are frames that need no disk.
	atHand []frame
}

func (t stretch) reader(m *mirror, s seed) *reader {
	r := m.reader(t.name, s)
	r.size = t.end
	return r
}

func (t stretch) readers(sources []*mirror, s seed) []*reader {
	readers := make([]*reader, len(sources))
	for i, m := range sources {
		readers[i] = t.reader(m, s)
	}
	return readers
}

// goesOn reports whether f is the frame of t after c.
func (t stretch) goesOn(c cursor, f frame) bool { return f.follows(c) && t.lineage.admits(f.cursor) }

func (c checkpoint) body() stretch {
	return stretch{name: checkpointName(c.at.generation), after: c.beforePieces(), lastSeq: c.pieces, end: cmp.Or(c.bytes, math.MaxInt64)}
}

func (s state) hasLog(generation uint64) bool {
	return slices.ContainsFunc(s.openings, func(f frame) bool { return f.generation == generation })
}

// recordsAfter lists the records from just after c up to the head. If c is no
// record, and only names a generation, they start with that log's opening.
func (s state) recordsAfter(c cursor) ([]stretch, error) {
	if !s.hasLog(c.generation) {
		return nil, fmt.Errorf("%w of log %d", ErrLost, c.generation)
	}
	var all []stretch
	for i, f := range s.openings {
		t := stretch{name: logName(f.generation), lastSeq: s.head.seq, end: s.head.end, lineage: s.head.lineage}
		if f.raw != nil {
			t.atHand = append(t.atHand, f)
		}
		if s.unsent != nil {
			t.atHand = append(t.atHand, *s.unsent)
		}
		t.after = cursor{generation: f.generation, seq: f.seq - 1, hash: f.prev}
		if f.generation == c.generation && c.seq > 0 {
			t.after = c
		}
		if i+1 < len(s.openings) {
			t.lastSeq, t.end = s.openings[i+1].seq-1, math.MaxInt64
		}
		if f.generation >= c.generation {
			all = append(all, t)
		}
	}
	return all, nil
}

// walk calls fn with each frame of t, from the first disk that has it sound, and
// stays with that disk. own, if not nil, is always asked first, and fn is told
// whether it had the frame.
func (j *Journal) walk(t stretch, own *mirror, fn func(f frame, held bool) error) error {
	sources := j.sources(own)
	readers := t.readers(sources, j.seed)
	var ownReader *reader
	if own != nil {
		ownReader = t.reader(own, j.seed)
	}
	last, source := t.after, 0
	next := func(f frame) bool { return t.goesOn(last, f) }
	for last.seq < t.lastSeq {
		var f frame
		held := false
		if own != nil {
			if f, held = ownReader.frame(last.end, next); disk.IsDenied(ownReader.err) {
				return denied(ownReader.err)
			}
		}
		ok := held
		if i := slices.IndexFunc(t.atHand, next); !ok && i >= 0 {
			f, ok = t.atHand[i], true
		}
		for tries := len(sources); !ok && tries > 0; tries-- {
			if f, ok = readers[source].frame(last.end, next); !ok {
				sources[source].suspect.Store(true)
				source = (source + 1) % len(sources)
			}
		}
		if !ok {
			return lost(t.name, last.end, readers)
		}
		if err := fn(f, held); err != nil {
			return err
		}
		last = f.cursor
	}
	return nil
}

func lost(name string, off int64, readers []*reader) error {
	for _, r := range readers {
		if errors.Is(r.err, ErrUnknownFormat) {
			return r.err
		}
		if disk.IsDenied(r.err) {
			return denied(r.err)
		}
	}
	return fmt.Errorf("%w of %s at offset %d", ErrLost, name, off)
}

// sources lists the disks to read from, the likeliest first. The caller holds upkeep.
func (j *Journal) sources(except *mirror) []*mirror {
	j.mu.Lock()
	defer j.mu.Unlock()
	var best, rest []*mirror
	for _, m := range j.mirrors {
		switch {
		case m == except || m.disk.Err() != nil:
		case !m.disk.Slow() && (m.attached || m.found != nil && m.found.tip.Same(j.state.head)):
			best = append(best, m)
		default:
			rest = append(rest, m)
		}
	}
	return append(best, rest...)
}

// Apply takes one record's changes, or a piece of a checkpoint, sorted by key.
// It may keep them.
type Apply func([]Change) error

// Replay applies the records after from, up to the head. It fails with ErrLost
// if from is not in this history, or if the logs no longer reach back to it.
func (j *Journal) Replay(from Mark, apply Apply) error {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	s := j.current()
	if from.seq == 0 || !s.head.contains(from.cursor) {
		return fmt.Errorf("%w of commit %d", ErrLost, from.seq)
	}
	return j.replay(s, from.cursor, s.head.seq, apply)
}

func (j *Journal) replay(s state, from cursor, untilSeq uint64, apply Apply) error {
	if s.unread != nil {
		return fmt.Errorf("%w of the journal's end: %w", ErrLost, s.unread)
	}
	stretches, err := s.recordsAfter(from)
	if err != nil {
		return err
	}
	for _, t := range stretches {
		t.lastSeq = min(t.lastSeq, untilSeq)
		if err := j.applyAll(t, apply); err != nil {
			return err
		}
	}
	return nil
}

func (j *Journal) applyAll(t stretch, apply Apply) error {
	return j.walk(t, nil, func(f frame, _ bool) error { return t.apply(f, apply) })
}

func (t stretch) apply(f frame, apply Apply) error {
	decode := decodeChanges
	switch f.kind {
	case kindChanges:
	case kindPiece:
		decode = decodePiece
	case kindOpening, kindCheckpoint:
		return nil
	}
	changes, err := decode(f.payload)
	if err != nil {
		return fmt.Errorf("%s at offset %d: %w", t.name, f.start, err)
	}
	return apply(changes)
}

// Restore applies a checkpoint and the records after it, up to a mark that no
// checkpoint has passed. It calls begin before each checkpoint that it tries.
func (j *Journal) Restore(until Mark, begin func() Apply) error {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	return j.withBase(func(c checkpoint) error {
		apply := begin()
		if err := j.applyAll(c.body(), apply); err != nil {
			return err
		}
		return j.replay(j.current(), c.at, until.seq, apply)
	})
}

// withBase tries fn with each checkpoint until one can be read through, and
// gives up those before it. The caller holds upkeep.
func (j *Journal) withBase(fn func(checkpoint) error) error {
	var err error
	for i, c := range j.current().bases {
		if err = fn(c); errors.Is(err, ErrLost) {
			continue
		}
		if err == nil && i > 0 {
			j.mu.Lock()
			if k := slices.IndexFunc(j.state.bases, c.same); k >= 0 {
				j.state.bases = j.state.bases[k:]
			}
			j.mu.Unlock()
		}
		break
	}
	return err
}
