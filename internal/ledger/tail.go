package ledger

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

const tailPieceBytes = 256 << 10

func tailKey(id segment.ID, offset int64) []byte {
	return fields.Key(fields.Tail, uint64(id), uint64(offset))
}

// PutTail stores bytes of a segment that no stripe holds yet.
func PutTail(tx *engine.Tx, id segment.ID, offset int64, p []byte) {
	for len(p) > 0 {
		n := min(len(p), tailPieceBytes)
		tx.Put(tailKey(id, offset), p[:n:n])
		p, offset = p[n:], offset+int64(n)
	}
}

// SalvageTail returns the bytes of a segment past its stripes. It makes do with the pieces
// there are, and lists what they lack.
func SalvageTail(tx *engine.Tx, in *segment.Info) (tail []byte, missing []segment.Range, err error) {
	start := in.StripedBytes()
	end := start
	err = tx.Scan(segmentKey(fields.Tail, in.ID), tailKey(in.ID, start), func(key, value []byte) (bool, error) {
		if len(key) != segmentKeyBytes+8 {
			return true, nil
		}
		at := int64(binary.BigEndian.Uint64(key[segmentKeyBytes:]))
		if at < start || at >= in.Length {
			return false, nil
		}
		if at > end {
			missing, tail = append(missing, segment.Range{Start: end, End: at}), append(tail, make([]byte, at-end)...)
		}
		tail = append(tail[:at-start], value[:min(int64(len(value)), in.Length-at)]...)
		end = start + int64(len(tail))
		return true, nil
	})
	if end < in.Length {
		missing = append(missing, segment.Range{Start: end, End: in.Length})
	}
	return tail, missing, err
}

// DeleteTail removes a segment's tail, which starts at from.
func DeleteTail(tx *engine.Tx, id segment.ID, from int64) error {
	var keys []string
	err := tx.Scan(segmentKey(fields.Tail, id), tailKey(id, from), func(key, _ []byte) (bool, error) {
		keys = append(keys, string(key))
		return true, nil
	})
	for _, key := range keys {
		tx.Delete([]byte(key))
	}
	return err
}
