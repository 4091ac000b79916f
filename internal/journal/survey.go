package journal

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// survey is what one disk's journal holds.
type survey struct {
	disk   *disk.Disk
	seed   seed
	mirror *mirror

	tip         Mark    // its last record
	openings    []frame // of its logs
	checkpoints []checkpoint
	// spares stand in for the headers of checkpoints that have lost their own.
	spares  []checkpoint
	receipt receipt
	// last is the latest record that was read.
	last frame
	// owedSeq is a record that the disk is known to have held.
	owedSeq uint64
	// holed is set when something before the tip is unsound, and guessed when the tip is.
	holed, guessed bool
	// vouched is set when the hint shows that the disk was in use up to a known record.
	vouched bool
	traces
	// err is the worst failure to read, and unread one that hides whether the tip is the end.
	err, unread error
}

// surveyDisk reads d's headers, its newest log from the start or from hint, and what
// lies past the end of that log's chain.
func surveyDisk(d *disk.Disk, s seed, hint Mark) *survey {
	return (&mirror{disk: d}).survey(s, hint)
}

func (m *mirror) survey(s seed, hint Mark) *survey {
	v := &survey{disk: m.disk, seed: s, mirror: m}
	var spares []frame
	var unopened []uint64
	for slot := range uint64(2) {
		own, spare := v.readHeader(logName(slot), kindOpening, slot)
		if own.raw != nil {
			v.open(own)
		} else {
			unopened = append(unopened, slot)
		}
		if spare.raw != nil {
			spares = append(spares, spare)
		}
		v.readCheckpoint(slot)
	}
	v.receipt = m.readReceipt(s)
	opened, hinted := v.tip.generation, slices.Contains(hint.holders, m.disk.ID())
	known := hint
	// A reader's hint names no holders, but the receipt shows how much of it the disk held.
	if v.vouched = hinted; len(hint.holders) == 0 && v.receipt.at.seq > 0 && hint.contains(v.receipt.at) {
		known, v.vouched = Mark{cursor: v.receipt.at, lineage: hint.lineage.until(v.receipt.at.seq)}, true
	}
	if known.generation >= opened && v.vouched && v.has(known.cursor) {
		v.tip = known
		v.holed = v.holed || opened < known.generation
	}
	v.advance(v.tip)
	// A spare that the chain has passed is the twin of a record that was taken away.
	slices.SortFunc(spares, func(a, b frame) int { return cmp.Compare(a.seq, b.seq) })
	for _, f := range spares {
		if v.open(f) {
			v.holed = true
			v.advance(v.tip)
		}
	}
	v.gatherTraces(unopened)
	// Further behind the hint, it may as well be an old copy of the disk.
	if hinted && hint.seq == v.tip.seq+1 && hint.contains(v.tip.cursor) {
		v.note(hint.cursor)
	}
	return v
}

func (v *survey) reader(name string) *reader {
	return v.mirror.reader(name, v.seed)
}

func (v *survey) done(r *reader) {
	if r.err != nil && !errors.Is(v.err, ErrUnknownFormat) && !disk.IsDenied(v.err) {
		v.err = r.err
	}
}

// readHeader returns the frame that starts a file, if it is sound. The spare is its twin
// if that is later, or else a guess. A frame that is not there has no bytes.
func (v *survey) readHeader(name string, k kind, slot uint64) (own, spare frame) {
	r := v.reader(name)
	defer v.done(r)
	wanted := func(f frame) bool { return f.kind == k && f.generation%2 == slot }
	if f, ok := r.frame(0, wanted); ok {
		own = f
	}
	place := twinOf(frame{kind: k, cursor: cursor{generation: slot}})
	if f, ok := v.reader(place.name).frame(place.off, wanted); ok && f.generation > own.generation {
		spare, spare.start, spare.end = f, 0, f.end-f.start
	}
	if own.raw != nil {
		return own, spare
	}
	if f, ok := guessFrame([]*reader{r}, 0, quickGuessBytes, wanted); ok {
		spare = f
	}
	// A checkpoint's header fits in a sector, so no crash leaves it anything but sound or blank.
	if k == kindCheckpoint {
		v.holed = v.holed || len(bytes.TrimLeft(r.bytes(0, headerBytes), "\x00")) > 0
	}
	return own, spare
}

// open takes in a log's opening, and reports whether it is the new tip.
func (v *survey) open(f frame) bool {
	l, ok := parseLineage(f.payload)
	if !ok {
		return false
	}
	v.openings = append(v.openings, f)
	if f.generation <= v.tip.generation || f.seq <= v.tip.seq {
		return false
	}
	v.tip, v.last = Mark{cursor: f.cursor, lineage: l}, f
	return true
}

func (v *survey) readCheckpoint(slot uint64) {
	own, spare := v.readHeader(checkpointName(slot), kindCheckpoint, slot)
	if c, ok := parseCheckpoint(own); ok {
		v.checkpoints = append(v.checkpoints, c)
	}
	if c, ok := parseCheckpoint(spare); ok {
		v.spares = append(v.spares, c)
	}
}

func (v *survey) has(c cursor) bool {
	r := v.reader(logName(c.generation))
	defer v.done(r)
	_, ok := r.frame(c.start, func(f frame) bool { return f.cursor == c })
	return ok
}

func (v *survey) hasCheckpoint(c checkpoint) bool {
	return slices.ContainsFunc(v.checkpoints, c.same)
}

// followedOn reports whether the disk came to its tip's log by way of the whole log of
// base, the generation before. The other way there is to be sent a later checkpoint.
func (v *survey) followedOn(base checkpoint) bool {
	generation := base.at.generation
	return v.vouched && v.hasCheckpoint(base) &&
		slices.ContainsFunc(v.openings, func(f frame) bool { return f.generation == generation }) &&
		!slices.ContainsFunc(v.allCheckpoints(), func(c checkpoint) bool { return c.at.generation > generation })
}

func (v *survey) allCheckpoints() []checkpoint { return slices.Concat(v.checkpoints, v.spares) }

// follow returns the end of the chain that goes on from m on this disk, and the
// failure to read that ended it, if one did.
func (v *survey) follow(m Mark) (Mark, error) {
	r := v.reader(logName(m.generation))
	defer v.done(r)
	for {
		f, ok := r.frame(m.end, m.next)
		if !ok {
			return m, r.err
		}
		m, v.last = m.then(f), f
	}
}

// next reports whether f is the record after m in its log.
func (m Mark) next(f frame) bool { return f.kind == kindChanges && f.follows(m.cursor) }

// advance moves the tip to m, and on from there.
func (v *survey) advance(m Mark) {
	if m.seq > 0 {
		v.tip, v.unread = v.follow(m)
		v.guessed = false
	}
}

// bridge carries the tip over damage, to a later point that another disk has
// reached. It reports whether the disk's chain does go on there.
func (v *survey) bridge(to Mark) bool {
	if to.seq <= v.tip.seq {
		return false
	}
	end, unread := v.follow(to)
	if end.Same(to) && !v.has(to.cursor) {
		return false
	}
	v.tip, v.unread, v.holed, v.guessed = end, unread, true, false
	return true
}

// hidesEnd returns why records may lie unseen past the tip, or nil.
func (v *survey) hidesEnd() error {
	switch {
	case disk.IsDenied(v.err):
		return v.err
	case v.receipt == receipt{v.tip.cursor, true}:
		return nil
	}
	return cmp.Or(v.unread, v.unsearched)
}
