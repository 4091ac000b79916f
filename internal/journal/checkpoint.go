package journal

import (
	"fmt"
	"math"
	"slices"
	"syscall"

	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

const (
	// bodyStart leaves the header a sector of its own.
	bodyStart = 512
	// pieceBytes of changes, and the one that crosses the line, make a piece. It is
	// what one damaged byte can cost.
	pieceBytes    = 16 << 10
	maxPieceBytes = 4 << 20
	// Long copies go out in writes of writeBytes, and are synced every syncBytes
	// so that no one call nears the disk's deadline.
	writeBytes = 1 << 20
	syncBytes  = 16 << 20
)

// Contents calls yield for every record of the metadata, in the order of their
// keys, and stops at its first error.
type Contents func(yield func(Change) error) error

// checkpoint is a decoded header.
type checkpoint struct {
	at cursor // the last record that it includes
	// salt starts the chain of pieces, which no other checkpoint's can then join.
	salt   uint64
	pieces uint64
	bytes  int64
	header frame
}

// headless stands for a checkpoint whose header is lost. Only a salvage can read its
// pieces, and must follow them with all of its log.
func headless(generation uint64) checkpoint {
	return checkpoint{at: cursor{generation: generation}, pieces: math.MaxInt64}
}

func (c checkpoint) isHeadless() bool { return c.header.raw == nil }

func (c checkpoint) same(o checkpoint) bool { return c.header.hash == o.header.hash }

func (c checkpoint) beforePieces() cursor {
	return cursor{generation: c.at.generation, hash: c.salt, end: bodyStart}
}

func (c *checkpoint) seal(s seed) {
	payload := appendWords(nil, c.at.seq, c.at.hash, uint64(c.at.start), uint64(c.at.end), c.salt, c.pieces, uint64(c.bytes))
	c.header = s.link(cursor{generation: c.at.generation}, kindCheckpoint, c.at.epoch, payload)
}

func parseCheckpoint(f frame) (checkpoint, bool) {
	if len(f.payload) != 7*8 {
		return checkpoint{}, false
	}
	c := checkpoint{at: cursor{generation: f.generation, epoch: f.epoch}, header: f}
	var start, end, size uint64
	cutWords(f.payload, &c.at.seq, &c.at.hash, &start, &end, &c.salt, &c.pieces, &size)
	c.bytes = int64(size)
	return c, c.at.place(start, end) && c.bytes >= 0
}

func decodePiece(payload []byte) ([]Change, error) {
	if n, err := s2.DecodedLen(payload); err != nil || n > maxPieceBytes {
		return nil, errBadChange
	}
	p, err := s2.Decode(nil, payload)
	if err != nil {
		return nil, errBadChange
	}
	return decodeChanges(p)
}

// CheckpointDue reports whether the present log has no checkpoint yet.
func (j *Journal) CheckpointDue() bool {
	s := j.current()
	return s.bases[0].at.generation < s.head.generation
}

// WriteCheckpoint writes the contents as of a mark, while appends go on. It does
// nothing unless a checkpoint is due and the mark lies in the present log.
func (j *Journal) WriteCheckpoint(at Mark, quorum int, contents Contents) error {
	if j.options.ReadOnly {
		return syscall.EROFS
	}
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	s := j.current()
	if at.generation != s.head.generation || len(s.bases) > 0 && !j.CheckpointDue() {
		return nil
	}
	c := checkpoint{at: at.cursor, salt: newID()}
	w := checkpointWriter{journal: j, name: checkpointName(at.generation), targets: j.attached(), quorum: max(quorum, 1), last: c.beforePieces()}
	// A header vouches for its pieces, so the old one goes first and the new one last.
	err := w.onAll(func(m *mirror) error { return j.reuseCheckpoint(m, at.generation, s.bases) })
	if err == nil {
		err = w.write(&c, contents)
	}
	if err == nil {
		err = w.onAll(func(m *mirror) error { return m.writeTwin(twinOf(c.header), true) })
	}
	if err != nil {
		return fmt.Errorf("writing a checkpoint: %w", err)
	}
	for _, m := range w.full {
		j.drop(m, syscall.ENOSPC)
	}
	j.mu.Lock()
	j.state.bases = []checkpoint{c}
	j.sizes.loggedBytes = j.state.head.end - at.end
	roomBytes := max(c.bytes+max(c.bytes/8, j.turnBytes()), j.sizes.floorBytes/4)
	j.mu.Unlock()
	for _, m := range w.targets {
		m.space.grow(w.name, c.bytes)
		if permit, err := gate.Ask("the end of "+w.name+" on "+m.disk.Path(),
			gate.Author.Says("the new checkpoint ends before it", c.bytes <= roomBytes),
			gate.Medium.Says("the file holds the new checkpoint", j.generationIn(m, w.name) == at.generation),
		); err == nil {
			m.shrink(permit, w.name, roomBytes)
		}
	}
	return nil
}

// reuseCheckpoint frees the file of a generation's checkpoint.
func (j *Journal) reuseCheckpoint(m *mirror, generation uint64, bases []checkpoint) error {
	name := checkpointName(generation)
	permit, err := gate.Ask(name+" on "+m.disk.Path(),
		gate.Copy.Says("the checkpoint in use is in the other file", len(bases) == 0 || bases[0].at.generation+1 == generation),
		gate.Medium.Says("it is no later checkpoint", j.generationIn(m, name) <= generation))
	if err != nil {
		return err
	}
	return m.blank(permit, name, 0)
}

// checkpointWriter streams one checkpoint to the disks.
type checkpointWriter struct {
	journal *Journal
	name    string
	quorum  int
	targets []*mirror
	// full disks are dropped only if the others finish. Otherwise the logs go on.
	full []*mirror
	// unattached lets it write to disks that get no records yet.
	unattached bool

	piece, pending []byte
	last           cursor
	syncedEnd      int64
}

func (w *checkpointWriter) write(c *checkpoint, contents Contents) error {
	err := contents(func(change Change) error {
		if w.piece = AppendChange(w.piece, change); len(w.piece) >= pieceBytes {
			w.cutPiece()
		}
		if len(w.pending) >= writeBytes {
			return w.flush(w.last.end-w.syncedEnd >= syncBytes)
		}
		return nil
	})
	if err != nil {
		return err
	}
	w.cutPiece()
	if err := w.flush(true); err != nil {
		return err
	}
	c.pieces, c.bytes = w.last.seq, w.last.end
	c.seal(w.journal.seed)
	return w.onAll(func(m *mirror) error { return m.write(w.name, c.header.raw, 0, true) })
}

func (w *checkpointWriter) cutPiece() {
	f := w.journal.seed.link(w.last, kindPiece, 0, s2.EncodeSnappy(nil, w.piece))
	w.piece, w.pending, w.last = w.piece[:0], append(w.pending, f.raw...), f.cursor
}

func (w *checkpointWriter) flush(durable bool) error {
	p, off := w.pending, w.last.end-int64(len(w.pending))
	w.pending = nil // a call that timed out may still read p
	if durable {
		w.syncedEnd = w.last.end
	}
	return w.onAll(func(m *mirror) error { return m.write(w.name, p, off, durable) })
}

// onAll does a step on every target that is still attached, and leaves behind
// those that fail it.
func (w *checkpointWriter) onAll(step func(*mirror) error) error {
	j := w.journal
	attached := j.attached()
	targets := slices.DeleteFunc(w.targets, func(m *mirror) bool { return !w.unattached && !slices.Contains(attached, m) })
	if len(targets) < w.quorum {
		return j.tooFew(len(targets), w.quorum, nil)
	}
	failures := make([]error, len(targets))
	j.each(len(targets), func(i int) { failures[i] = step(targets[i]) })
	w.targets = nil
	var cause error
	for i, m := range targets {
		switch err := failures[i]; {
		case err == nil:
			w.targets = append(w.targets, m)
		case disk.IsFull(err):
			w.full, cause = append(w.full, m), err
		default:
			j.drop(m, err)
			cause = err
		}
	}
	if len(w.targets) < w.quorum {
		return j.tooFew(len(w.targets), w.quorum, cause)
	}
	return nil
}

// blank durably takes away the frame at off.
func (m *mirror) blank(permit gate.Permit, name string, off int64) error {
	return permit.Do(func() error { return m.write(name, make([]byte, headerBytes), off, true) })
}
