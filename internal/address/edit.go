package address

import (
	"cmp"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
)

// rule says what a part of a span becomes. whole is the run that the part was cut from, or
// for addresses with no run the part itself. A result with no count has no run.
type rule func(part, whole run) run

// edit is the one way in which runs change. It applies a rule to each part of s, joins
// neighbours that have become alike, keeps the records of places in step, and notes in
// the ledger what that does to the counters. After an error it has changed nothing.
func (l *ledger) edit(tx *engine.Tx, s Span, apply rule) (changed bool, err error) {
	// One byte more on each side takes in the neighbours.
	var old []run
	around := between(s.Segment, max(s.Offset-1, 0), min(s.End(), math.MaxInt64-1)+1)
	if err := eachRun(tx, around, func(r run) bool {
		old = append(old, r)
		return true
	}); err != nil {
		return false, err
	}
	fresh := reshape(old, s, apply)
	for _, r := range old {
		if same, ok := findRun(fresh, r); !ok || same.Piece != r.Piece {
			l.note(r, -1)
			tx.Delete(r.key())
			tx.Delete(r.placeKey())
			changed = true
		}
	}
	for _, r := range fresh {
		switch same, ok := findRun(old, r); {
		case ok && same == r:
			continue
		case ok && same.Piece == r.Piece:
			l.note(same, -1)
		default:
			tx.Put(r.placeKey(), r.appendLengths(nil))
		}
		l.note(r, 1)
		tx.Put(r.key(), r.value())
		changed = true
	}
	return changed, nil
}

// edit is a ledger's edit for a change that touches one span.
func edit(tx *engine.Tx, s Span, apply rule) (changed bool, err error) {
	var l ledger
	changed, err = l.edit(tx, s, apply)
	l.post(tx)
	return changed, err
}

func (l *ledger) note(r run, sign int64) {
	l.of(r.Address.Segment).Counted += sign * r.count * r.Address.Length
	l.of(r.Place.Segment).Placed += sign * r.Place.Length
	if r.past == r.count {
		l.of(r.Place.Segment).Held += sign * r.Place.Length
	}
}

// findRun returns the run that starts where r does.
func findRun(sorted []run, r run) (run, bool) {
	i, ok := slices.BinarySearchFunc(sorted, r, func(a, b run) int { return cmp.Compare(a.Address.Offset, b.Address.Offset) })
	if !ok {
		return run{}, false
	}
	return sorted[i], true
}

// reshape returns what the runs in and beside s become.
func reshape(old []run, s Span, apply rule) (fresh []run) {
	add := func(r run) {
		last := len(fresh) - 1
		switch r.past = max(0, min(r.past, r.count)); {
		case r.count <= 0 || r.Address.Length <= 0:
		case last >= 0 && fresh[last].Address.End() == r.Address.Offset && fresh[last].count == r.count && fresh[last].past == r.past && fresh[last].inLineWith(r.Piece):
			fresh[last].Address.Length += r.Address.Length
			fresh[last].Place.Length += r.Place.Length
		default:
			fresh = append(fresh, r)
		}
	}
	at := s.Offset
	gapUpTo := func(end int64) {
		if end = min(end, s.End()); at < end {
			gap := run{Piece: atHome(between(s.Segment, at, end))}
			add(apply(gap, gap))
			at = end
		}
	}
	for _, r := range old {
		gapUpTo(r.Address.Offset)
		add(r.cut(0, s.Offset))
		if inside := r.cut(s.Offset, s.End()); inside.Address.Length > 0 {
			add(apply(inside, r))
			at = inside.Address.End()
		}
		add(r.cut(s.End(), math.MaxInt64))
	}
	gapUpTo(s.End())
	return fresh
}
