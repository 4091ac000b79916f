package address

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	// encodingPlain says that a place is as long as its addresses. There is no other: how a
	// segment stores its content is the business of its frames.
	encodingPlain = 0

	// Every key of this package starts with a kind and a segment.
	prefixBytes   = 1 + 8
	runKeyBytes   = prefixBytes + 8
	placeKeyBytes = prefixBytes + 3*8
)

// run is a piece and the number of references to each of its bytes. With a count of zero
// it stands for addresses that have no run.
type run struct {
	Piece
	// past of the count are the references of snapshots. It decides nothing, and only tells
	// how much room they hold.
	count, past int64
}

// cut returns the part with the addresses from start to end.
func (r run) cut(start, end int64) run { return run{r.clip(start, end), r.count, r.past} }

func prefix(kind byte, id segment.ID) []byte { return fields.Key(kind, uint64(id)) }

// number returns the ith number of a key, from 0.
func number(key []byte, i int) uint64 { return binary.BigEndian.Uint64(key[1+8*i:]) }

// A run is kept under its end, so that a scan from an address meets the run that holds it first.
func runKey(region segment.ID, end int64) []byte {
	return fields.Key(fields.Run, uint64(region), uint64(end))
}

func (r run) key() []byte { return runKey(r.Address.Segment, r.Address.End()) }

func (r run) value() []byte {
	b := fields.AppendNumbers(r.appendLengths(make([]byte, 0, 24)), uint64(r.Place.Segment), uint64(r.Place.Offset), uint64(r.count))
	if r.past > 0 {
		b = fields.AppendNumbers(b, uint64(r.past))
	}
	return b
}

func (p Piece) placeKey() []byte {
	return fields.Key(fields.Place, uint64(p.Place.Segment), uint64(p.Place.Offset), uint64(p.Address.Segment), uint64(p.Address.Offset))
}

func (p Piece) appendLengths(b []byte) []byte {
	return fields.AppendNumbers(b, uint64(p.Address.Length), encodingPlain, uint64(p.Place.Length))
}

// readLengths reads what appendLengths wrote.
func readLengths(r *fields.Reader, limit uint64) int64 {
	length := r.UpTo(limit)
	if encoding := r.Uint64(); encoding != encodingPlain {
		r.Fail(fmt.Errorf("it has the unknown encoding %d; use a newer msrfs", encoding))
	}
	if stored := r.Uint64(); stored != length || length == 0 {
		r.Fail(fields.ErrMalformed)
	}
	return int64(length)
}

func decodeRun(key, value []byte) (run, error) {
	if len(key) != runKeyBytes || number(key, 1) > math.MaxInt64 {
		return run{}, fields.ErrMalformed
	}
	r, end := fields.NewReader(value), int64(number(key, 1))
	length := readLengths(&r, uint64(end))
	place := Place{segment.ID(r.Uint64()), int64(r.UpTo(uint64(math.MaxInt64 - length))), length}
	count, past := r.Int64(), int64(0)
	if r.More() {
		if past = int64(r.UpTo(uint64(count))); past == 0 {
			r.Fail(fields.ErrMalformed)
		}
	}
	if count == 0 {
		r.Fail(fields.ErrMalformed)
	}
	return run{Piece{between(segment.ID(number(key, 0)), end-length, end), place}, count, past}, r.Finish("a run of addresses")
}

func decodePlace(key, value []byte) (Piece, error) {
	if len(key) != placeKeyBytes || max(number(key, 1), number(key, 3)) > math.MaxInt64 {
		return Piece{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	length := readLengths(&r, math.MaxInt64-max(number(key, 1), number(key, 3)))
	return Piece{
		Span{segment.ID(number(key, 2)), int64(number(key, 3)), length},
		Place{segment.ID(number(key, 0)), int64(number(key, 1)), length},
	}, r.Finish("the record of a place")
}

// hasPlaceRecord reports whether a record leads from the piece's place to exactly its addresses.
func (p Piece) hasPlaceRecord(tx *engine.Tx) bool {
	value, _, _ := tx.Get(p.placeKey()) // a failure spoils the transaction
	return bytes.Equal(value, p.appendLengths(nil))
}

// hasRun reports whether exactly the piece's addresses have a run that leads to its place.
func (p Piece) hasRun(tx *engine.Tx) bool {
	key := runKey(p.Address.Segment, p.Address.End())
	value, _, _ := tx.Get(key) // a failure spoils the transaction
	r, err := decodeRun(key, value)
	return err == nil && r.Piece == p
}

// ErrDisagree means that records which follow from each other do not. An Audit mends them.
var ErrDisagree = errors.New("the records of a segment disagree; run msrfs scrub")

// IsFlaw reports whether an error comes from wrong records, and not from a failure to read them.
func IsFlaw(err error) bool {
	return errors.Is(err, ErrDisagree) || errors.Is(err, fields.ErrMalformed)
}

// eachRun calls fn, in order and until it returns false, with each whole run that overlaps s.
func eachRun(tx *engine.Tx, s Span, fn func(run) (more bool)) error {
	from := runKey(s.Segment, s.Offset+1)
	var end int64
	return tx.Scan(from[:prefixBytes], from, func(key, value []byte) (bool, error) {
		r, err := decodeRun(key, value)
		if err != nil {
			return false, err
		}
		if r.Address.Offset < end {
			return false, fmt.Errorf("two runs of addresses overlap: %w", ErrDisagree)
		}
		end = r.Address.End()
		return r.Address.Offset < s.End() && fn(r) && end < s.End(), nil
	})
}

// eachPart cuts s at the ends of its runs, and calls fn with each part in order until it
// returns false. The parts between runs lie at home and have no count.
func eachPart(tx *engine.Tx, s Span, fn func(run) (more bool)) error {
	at, more := s.Offset, true
	gapUpTo := func(end int64) bool {
		return at >= end || fn(run{Piece: atHome(between(s.Segment, at, end))})
	}
	err := eachRun(tx, s, func(r run) bool {
		more = gapUpTo(r.Address.Offset) && fn(r.cut(s.Offset, s.End()))
		at = r.Address.End()
		return more
	})
	if err == nil && more {
		gapUpTo(s.End())
	}
	return err
}

// Locate calls fn, in order and until it returns false, with the pieces that s consists of.
func Locate(tx *engine.Tx, s Span, fn func(Piece) (more bool)) error {
	return eachPart(tx, s, func(part run) bool { return fn(part.Piece) })
}

// Reach returns the length of the front of s that has at most limit pieces, and how many
// it has. Updates that touch many addresses use it to stay short. Where the runs cannot be
// read it makes no cut, so that the file can still be deleted.
func Reach(tx *engine.Tx, s Span, limit int) (length int64, pieces int) {
	length = s.Length
	_ = Locate(tx, s, func(p Piece) bool { // a failure of the index spoils the transaction
		if pieces == limit {
			length = p.Address.Offset - s.Offset
			return false
		}
		pieces++
		return true
	})
	return length, pieces
}

// anyRecord reports whether there is a key from one up to, but without, another.
func anyRecord(tx *engine.Tx, from, to []byte) (found bool) {
	_ = tx.ScanRange(from, to, func(_, _ []byte) (bool, error) { // a failure spoils the transaction
		found = true
		return false, nil
	})
	return found
}

// hasRuns asks the counter first, since a scan steps over every run that was lately joined to
// the next. A wrong yes costs only time.
func hasRuns(tx *engine.Tx, region segment.ID) bool {
	if u, _ := UsageOf(tx, region); u.Counted > 0 {
		return true
	}
	return anyRecord(tx, prefix(fields.Run, region), runKey(region, -1))
}
