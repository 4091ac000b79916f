// Package ledger owns the records of segments: their descriptions, the tails that no
// stripe holds yet, and how far each mount came in making them.
package ledger

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// segmentKeyBytes is the length of a kind and a segment's id.
const segmentKeyBytes = 1 + 8

func segmentKey(kind byte, id segment.ID) []byte {
	return fields.Key(kind, uint64(id))
}

// PutSegment stores a segment's record.
func PutSegment(tx *engine.Tx, in *segment.Info) {
	countSegment(tx, in.ID, true)
	tx.Put(segmentKey(fields.Segment, in.ID), encodeSegment(in))
}

// DeleteSegment removes a segment's record, but not its tail.
func DeleteSegment(tx *engine.Tx, id segment.ID) {
	countSegment(tx, id, false)
	tx.Delete(segmentKey(fields.Segment, id))
}

// EachSegment calls fn with every segment that has a record, and with nil for a
// record that is malformed.
func EachSegment(tx *engine.Tx, fn func(segment.ID, *segment.Info)) error {
	return tx.Scan([]byte{fields.Segment}, nil, func(key, value []byte) (bool, error) {
		if len(key) != segmentKeyBytes {
			return true, nil
		}
		in, malformed := DecodeSegment(key, value)
		if malformed != nil {
			in = nil
		} else if len(in.Lost) > 0 {
			in.Disputed = disputed(tx, in)
		}
		fn(segmentOf(key), in)
		return true, tx.Err()
	})
}

func segmentOf(key []byte) segment.ID { return segment.ID(binary.BigEndian.Uint64(key[1:])) }

func disputeKey(id segment.ID) []byte {
	return fields.ConfigKey(fields.ConfigDispute, uint64(id))
}

// PutDisputed stores a segment's disputed ranges, which PutSegment leaves out.
func PutDisputed(tx *engine.Tx, id segment.ID, ranges []segment.Range) {
	if len(ranges) == 0 {
		tx.Delete(disputeKey(id))
	} else {
		tx.Put(disputeKey(id), appendRanges(nil, ranges))
	}
}

// disputed takes a malformed record to dispute all that is lost.
func disputed(tx *engine.Tx, in *segment.Info) []segment.Range {
	value, ok, _ := tx.Get(disputeKey(in.ID)) // a failure spoils the transaction
	if !ok {
		return nil
	}
	r := fields.NewReader(value)
	if ranges := readRanges(&r); r.Finish("the disputed ranges") == nil {
		return ranges
	}
	return in.Lost
}
