package metadata

import (
	"encoding/binary"
	"fmt"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	segmentKeyBytes = 1 + 8
	tailPieceBytes  = 256 << 10
	// segmentOpen is the only flag of a segment's record.
	segmentOpen = 1
)

func segmentKey(kind byte, id SegmentID) []byte {
	return fields.Key(kind, uint64(id))
}

func tailKey(id SegmentID, offset int64) []byte {
	return fields.Key(fields.Tail, uint64(id), uint64(offset))
}

// PutSegment stores a segment's record.
func (tx *Tx) PutSegment(in *segment.Info) {
	tx.countSegment(in.ID, true)
	tx.put(segmentKey(fields.Segment, in.ID), encodeSegment(in))
}

// DeleteSegment removes a segment's record, but not its tail.
func (tx *Tx) DeleteSegment(id SegmentID) {
	tx.countSegment(id, false)
	tx.delete(segmentKey(fields.Segment, id))
}

// Segments returns the record of every segment.
func (tx *Tx) Segments() (all []*segment.Info, err error) {
	err = tx.scan([]byte{fields.Segment}, nil, func(key, value []byte) (bool, error) {
		in, err := decodeSegment(key, value)
		all = append(all, in)
		return true, err
	})
	return all, err
}

// EachSegment calls fn with every segment that has a record, and with nil for a
// record that is malformed.
func (tx *Tx) EachSegment(fn func(SegmentID, *segment.Info)) error {
	return tx.scan([]byte{fields.Segment}, nil, func(key, value []byte) (bool, error) {
		if len(key) != segmentKeyBytes {
			return true, nil
		}
		in, malformed := decodeSegment(key, value)
		if malformed != nil {
			in = nil
		} else if len(in.Lost) > 0 {
			in.Disputed = tx.disputed(in)
		}
		fn(segmentOf(key), in)
		return true, tx.raw().Err()
	})
}

func segmentOf(key []byte) SegmentID { return SegmentID(binary.BigEndian.Uint64(key[1:])) }

func disputeKey(id SegmentID) []byte {
	return fields.ConfigKey(fields.ConfigDispute, uint64(id))
}

// PutDisputed stores a segment's disputed ranges, which PutSegment leaves out.
func (tx *Tx) PutDisputed(id SegmentID, ranges []segment.Range) {
	if len(ranges) == 0 {
		tx.delete(disputeKey(id))
	} else {
		tx.put(disputeKey(id), appendRanges(nil, ranges))
	}
}

// disputed takes a malformed record to dispute all that is lost.
func (tx *Tx) disputed(in *segment.Info) []segment.Range {
	value, ok, _ := tx.get(disputeKey(in.ID)) // a failure spoils the transaction
	if !ok {
		return nil
	}
	r := fields.NewReader(value)
	if ranges := readRanges(&r); r.Finish("the disputed ranges") == nil {
		return ranges
	}
	return in.Lost
}

// PutTail stores bytes of a segment that no stripe holds yet.
func (tx *Tx) PutTail(id SegmentID, offset int64, p []byte) {
	for len(p) > 0 {
		n := min(len(p), tailPieceBytes)
		tx.put(tailKey(id, offset), p[:n:n])
		p, offset = p[n:], offset+int64(n)
	}
}

// Tail returns the bytes of a segment past its stripes.
func (tx *Tx) Tail(in *segment.Info) (tail []byte, err error) {
	start := in.StripedBytes()
	err = tx.scan(segmentKey(fields.Tail, in.ID), tailKey(in.ID, start), func(key, value []byte) (bool, error) {
		if string(key) != string(tailKey(in.ID, start+int64(len(tail)))) {
			return false, nil
		}
		tail = append(tail, value...)
		return true, nil
	})
	if err == nil && start+int64(len(tail)) != in.Length {
		err = fmt.Errorf("reading the tail of segment %v: %w", in.ID, fields.ErrMalformed)
	}
	return tail, err
}

// SalvageTail is Tail that makes do with the pieces there are, and lists what they lack.
func (tx *Tx) SalvageTail(in *segment.Info) (tail []byte, missing []segment.Range, err error) {
	start := in.StripedBytes()
	end := start
	err = tx.scan(segmentKey(fields.Tail, in.ID), tailKey(in.ID, start), func(key, value []byte) (bool, error) {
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
func (tx *Tx) DeleteTail(id SegmentID, from int64) error {
	var keys []string
	err := tx.scan(segmentKey(fields.Tail, id), tailKey(id, from), func(key, _ []byte) (bool, error) {
		keys = append(keys, string(key))
		return true, nil
	})
	for _, key := range keys {
		tx.delete([]byte(key))
	}
	return err
}

func appendCode(b []byte, p codec.Params) []byte {
	return fields.AppendNumbers(fields.AppendText(b, string(p.Family)), uint64(p.N), uint64(p.K), uint64(p.D))
}

func readCode(r *fields.Reader) codec.Params {
	return codec.Params{Family: codec.Family(r.Text()), N: r.Int(), K: r.Int(), D: r.Int()}
}

func encodeSegment(in *segment.Info) []byte {
	b := appendCode(fields.AppendNumbers(make([]byte, 0, 128), fields.FlagIf(in.Open, segmentOpen)), in.Code)
	b = fields.AppendNumbers(b, uint64(in.Alpha), uint64(in.MaxBlocks), uint64(in.Length), uint64(len(in.Series)))
	for _, s := range in.Series {
		b = fields.AppendNumbers(b, uint64(s.Count), uint64(s.SubBlocks))
	}
	b = fields.AppendNumbers(b, uint64(len(in.Shards)))
	for _, s := range in.Shards {
		b = fields.AppendNumbers(b, uint64(s.Disk), uint64(s.Gap.From), uint64(s.Gap.To))
	}
	return appendRanges(b, in.Lost)
}

func appendRanges(b []byte, ranges []segment.Range) []byte {
	b = fields.AppendNumbers(b, uint64(len(ranges)))
	for _, r := range ranges {
		b = fields.AppendNumbers(b, uint64(r.Start), uint64(r.End))
	}
	return b
}

func readRanges(r *fields.Reader) (ranges []segment.Range) {
	for range r.Count() {
		ranges = append(ranges, segment.Range{Start: r.Int64(), End: r.Int64()})
	}
	return ranges
}

func decodeSegment(key, value []byte) (*segment.Info, error) {
	if len(key) != segmentKeyBytes {
		return nil, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	in := &segment.Info{
		ID:   segmentOf(key),
		Open: r.Flags(segmentOpen) != 0, Code: readCode(&r),
		Alpha: r.Int(), MaxBlocks: r.Int(), Length: r.Int64(),
	}
	for range r.Count() {
		in.Series = append(in.Series, segment.Series{Count: r.Int(), SubBlocks: r.Int()})
	}
	in.Shards = make([]segment.Shard, r.Count())
	for i := range in.Shards {
		in.Shards[i] = segment.Shard{Disk: disk.ID(r.Uint64()), Gap: segment.Gap{From: r.Int(), To: r.Int()}}
	}
	in.Lost = readRanges(&r)
	if err := in.Check(); err != nil {
		r.Fail(err)
	}
	return in, r.Finish("the record of a segment")
}
