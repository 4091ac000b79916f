package metadata

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
)

// segmentKeyBytes is the length of a kind and a segment's id.
const segmentKeyBytes = 1 + 8

func segmentKey(kind byte, id SegmentID) []byte { return fields.Key(kind, uint64(id)) }

func segmentOf(key []byte) SegmentID { return SegmentID(binary.BigEndian.Uint64(key[1:])) }

// PutSegment stores a segment's record.
func (tx *Tx) PutSegment(in *segment.Info) { ledger.PutSegment(tx.raw(), in) }

// DeleteSegment removes a segment's record, but not its tail.
func (tx *Tx) DeleteSegment(id SegmentID) { ledger.DeleteSegment(tx.raw(), id) }

// PutTail stores bytes of a segment that no stripe holds yet.
func (tx *Tx) PutTail(id SegmentID, offset int64, p []byte) { ledger.PutTail(tx.raw(), id, offset, p) }

// DeleteTail removes a segment's tail, which starts at from.
func (tx *Tx) DeleteTail(id SegmentID, from int64) error {
	return ledger.DeleteTail(tx.raw(), id, from)
}
