package journal

import (
	"cmp"
	"math"
	"slices"
)

// A chain ends at the first frame that is unsound. Whether the history ends there too
// is a separate question, since a crash tears only the last record. So a survey gathers
// every trace of a later record: frames further on in either log, the receipt, and what the
// checkpoints include. Each proves that the records before it were written.
//
// Files are reused, and file data rides in records, so not all that looks like a frame
// is a trace. Frames left by earlier use have an older generation. A copy of this journal
// that is stored in the volume has only frames older than the record that holds it. That
// leaves the journal of a copy of the volume that went its own way, which gives itself
// away by the frames that both share lying where they cannot belong.

// searchBytes takes in the whole of a log that is no longer than the floor.
const searchBytes = maxLogBytes

// traces are what a disk shows of records past the end of its chain.
type traces struct {
	// later lists the records in order. One that is known only from the torn frame
	// after it has no epoch.
	later []cursor
	// debris ends where the last thing in the tip's log does that may hold a false frame.
	debris cursor
	// unsearched is why a part of the logs could not be looked through.
	unsearched error
	// leapt is set once the tip has crossed records that no disk at hand has sound.
	leapt bool
	// turn is the earliest place that the opening of the tip's log can have, if the tip
	// leapt into that log.
	turn cursor
}

func (t *traces) note(c cursor) {
	i, _ := slices.BinarySearchFunc(t.later, c, func(a, b cursor) int {
		return cmp.Or(cmp.Compare(a.seq, b.seq), cmp.Compare(b.epoch, a.epoch))
	})
	t.later = slices.Insert(t.later, i, c)
}

// gatherTraces looks through the rest of the tip's log, and through those whose
// opening is not sound.
func (v *survey) gatherTraces(unopened []uint64) {
	if v.tip.seq > 0 {
		v.search(v.tip.cursor)
	}
	for _, slot := range unopened {
		if v.tip.seq == 0 || slot != v.tip.generation%2 {
			v.search(cursor{generation: slot})
		}
	}
	for _, c := range v.allCheckpoints() {
		v.note(c.at)
	}
	if v.receipt.at.seq > 0 {
		v.note(v.receipt.at)
	}
}

// searchEnd is where a search may stop if it has met nothing of the tip's generation.
//
// A log can be gigabytes long, and past the tip it is full of its earlier use. The receipt
// lies in another file, so damage to the log does not take it back. If the chain has
// reached it, at most the last moments before a crash can follow, and to hide them damage
// would have to wipe out searchBytes in one piece on every disk. With no such receipt, or
// with any sign of damage, the whole log is searched.
func (v *survey) searchEnd(from cursor) int64 {
	reached := v.receipt.at.seq > 0 && v.tip.contains(v.receipt.at)
	if from.seq == 0 || !reached || v.holed || v.err != nil {
		return math.MaxInt64
	}
	return from.end + searchBytes
}

// search notes the records that lie in a log past the end of from.
func (v *survey) search(from cursor) {
	r := v.reader(logName(from.generation))
	last := frame{cursor: from}
	var misplaced cursor
	limit := v.searchEnd(from)
	for off := from.end; ; {
		f, ok := r.guessHeader(off)
		if !ok {
			f, ok = r.seek(off, limit)
		}
		if !ok || f.start >= limit {
			break
		}
		if f.generation >= v.tip.generation {
			limit = max(limit, f.end+searchBytes)
		}
		switch off = f.start + 1; {
		case f.generation < v.tip.generation && f.generation%2 == from.generation%2 && f.start > 0 && f.kind == kindChanges:
		case !v.canBe(f, last.cursor) || f.follows(misplaced) || misplaced.seq > 0 && !v.knows(f.epoch):
			misplaced = f.cursor
		default:
			if last.kind != 0 {
				v.note(last.cursor)
			}
			last, off = f, f.end
		}
	}
	if r.misses == maxMisses {
		v.unsearched = r.err
	}
	if from.seq > 0 {
		v.debris = cursor{generation: from.generation, end: max(last.end, misplaced.end)}
	}
	if last.kind == 0 {
		return
	}
	// The last frame may be torn, and then speaks only for the one before it.
	if _, sound := r.anyFrame(last.start); sound {
		v.note(last.cursor)
	} else if last.start > 0 {
		v.note(cursor{generation: last.generation, seq: last.seq - 1, hash: last.prev, end: last.start})
	}
}

// canBe reports whether f lies where a record could, given the last one before it in its file.
func (v *survey) canBe(f frame, last cursor) bool {
	switch {
	case f.generation%2 != last.generation%2 || f.generation < v.tip.generation || f.seq <= v.tip.seq:
		return false
	case f.kind != kindChanges:
		return f.kind == kindOpening && f.start == 0
	case last.seq == 0:
		return f.start > 0
	case f.seq == last.seq+1:
		return f.follows(last) && f.start == last.end
	}
	return f.generation >= last.generation && f.seq > last.seq && f.seq-last.seq-1 <= uint64(f.start-last.end)/headerBytes
}

// knows reports whether the epoch may have written to this disk past the tip. Without a
// receipt any may have.
func (v *survey) knows(epoch uint64) bool {
	return v.receipt.at.seq == 0 || epoch == v.receipt.at.epoch || epoch == v.tip.epoch
}

// reachEnds carries each disk's tip as far as its history is known to go. The disks
// first help each other over damage. A trace that is in none of their histories, nor in
// that of a mounted head, is then reached by a leap, the earliest first. What a tip has
// leapt over is missed by whoever reads the records, and never taken for their end.
func reachEnds(found []*survey, head, hint Mark) {
	for {
		bridgeAll(found)
		known := []Mark{head}
		for _, v := range found {
			known = append(known, v.tip)
		}
		if head.seq == 0 && slices.ContainsFunc(found, func(v *survey) bool { return v.guessNext(found) }) {
			continue
		}
		var first *survey
		var from Mark
		var to cursor
		for _, v := range found {
			if f, t, ok := v.nextLeap(known); ok && (first == nil || t.seq < to.seq) {
				first, from, to = v, f, t
			}
		}
		if first == nil {
			return
		}
		first.leap(from, to, append(known, hint))
	}
}

// bridgeAll lets the disks carry each other over damage until none gets further.
func bridgeAll(found []*survey) {
	type attempt struct {
		v  *survey
		to cursor
	}
	tried := map[attempt]bool{}
	for moved := true; moved; {
		moved = false
		for _, v := range found {
			for _, other := range found {
				if a := (attempt{v, other.tip.cursor}); !tried[a] {
					tried[a] = true
					moved = v.bridge(other.tip) || moved
				}
			}
		}
	}
}

// guessNext moves the tip on by a last record that is only a bit away from sound. Torn
// or damaged, it is then whole.
func (v *survey) guessNext(found []*survey) bool {
	further := func(o *survey) bool {
		return o.tip.seq > v.tip.seq || len(o.later) > 0 && o.later[len(o.later)-1].seq > v.tip.seq+1
	}
	if v.tip.seq == 0 || v.unread != nil || slices.ContainsFunc(found, further) {
		return false
	}
	f, ok := guessFrame([]*reader{v.reader(logName(v.tip.generation))}, v.tip.end, quickGuessBytes, v.tip.next)
	if ok {
		v.tip, v.last, v.holed, v.guessed = v.tip.then(f), f, true, true
	}
	return ok
}

// nextLeap returns the first trace that no known history has, and the last record
// before it that one has.
func (v *survey) nextLeap(known []Mark) (from Mark, to cursor, ok bool) {
	from = v.tip
	for _, c := range v.later {
		if c.seq <= from.seq || c.generation < from.generation {
			continue
		}
		i := slices.IndexFunc(known, func(m Mark) bool {
			return m.contains(c) || c.epoch == 0 && c.seq <= m.seq && m.contains(from.cursor)
		})
		if i < 0 {
			for _, m := range known {
				if m.seq > from.seq && m.contains(from.cursor) && m.canLeadTo(c) {
					from = m
				}
			}
			return from, c, true
		}
		if c.epoch != 0 {
			from = Mark{cursor: c, lineage: known[i].lineage.until(c.seq)}
		}
	}
	return Mark{}, cursor{}, false
}

func (m Mark) canLeadTo(c cursor) bool {
	return m.seq < c.seq && (m.generation < c.generation || m.generation == c.generation && m.end < c.end)
}

// until returns the lineage as it was at a record.
func (l lineage) until(seq uint64) lineage {
	if i := slices.IndexFunc(l, func(e epoch) bool { return e.firstSeq > seq }); i > 0 {
		return l[:i:i]
	}
	return l
}

// leap moves the tip to a trace. An epoch that no known lineage lists is taken to begin
// there, and any that lies wholly in between stays unknown.
func (v *survey) leap(from Mark, to cursor, known []Mark) {
	if to.epoch == 0 {
		// Whichever epoch it is in, it may have changed files.
		to.epoch, to.start = from.epoch|1, max(0, to.end-headerBytes)
		if to.generation == from.generation {
			to.start = min(from.end, to.start)
		}
	}
	l := from.lineage.with(to.epoch, to.seq)
	for _, m := range known {
		if i := slices.IndexFunc(m.lineage, func(e epoch) bool { return e.id == to.epoch && e.firstSeq <= to.seq }); i >= 0 {
			l = m.lineage[: i+1 : i+1]
		}
	}
	if to.generation > from.generation {
		v.turn = cursor{generation: to.generation, seq: from.seq + 1}
	}
	v.holed, v.leapt = true, true
	v.advance(Mark{cursor: to, lineage: l})
}
