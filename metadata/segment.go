package metadata

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	segmentKeyBytes = 1 + 8
	tailPieceBytes  = 256 << 10
	// segmentOpen is the only flag of a segment's record.
	segmentOpen   = 1
	configDispute = 'd'
)

func segmentKey(kind byte, id SegmentID) []byte {
	return binary.BigEndian.AppendUint64([]byte{kind}, uint64(id))
}

func tailKey(id SegmentID, offset int64) []byte {
	return binary.BigEndian.AppendUint64(segmentKey(kindTail, id), uint64(offset))
}

// PutSegment stores a segment's record.
func (tx *Tx) PutSegment(in *segment.Info) {
	tx.countSegment(in.ID, true)
	tx.put(segmentKey(kindSegment, in.ID), encodeSegment(in))
}

// DeleteSegment removes a segment's record, but not its tail.
func (tx *Tx) DeleteSegment(id SegmentID) {
	tx.countSegment(id, false)
	tx.delete(segmentKey(kindSegment, id))
}

// Segments returns the record of every segment.
func (tx *Tx) Segments() (all []*segment.Info, err error) {
	err = tx.scan([]byte{kindSegment}, nil, func(key, value []byte) (bool, error) {
		in, err := decodeSegment(key, value)
		all = append(all, in)
		return true, err
	})
	return all, err
}

// EachSegment calls fn with every segment that has a record, and with nil for a
// record that is malformed.
func (tx *Tx) EachSegment(fn func(SegmentID, *segment.Info)) error {
	return tx.scan([]byte{kindSegment}, nil, func(key, value []byte) (bool, error) {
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
		return true, tx.failed
	})
}

func segmentOf(key []byte) SegmentID { return SegmentID(binary.BigEndian.Uint64(key[1:])) }

func disputeKey(id SegmentID) []byte {
	return append([]byte{kindConfig}, segmentKey(configDispute, id)...)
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
	r := fieldReader{rest: value}
	if ranges := r.ranges(); r.finish("the disputed ranges") == nil {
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
	err = tx.scan(segmentKey(kindTail, in.ID), tailKey(in.ID, start), func(key, value []byte) (bool, error) {
		if string(key) != string(tailKey(in.ID, start+int64(len(tail)))) {
			return false, nil
		}
		tail = append(tail, value...)
		return true, nil
	})
	if err == nil && start+int64(len(tail)) != in.Length {
		err = fmt.Errorf("reading the tail of segment %v: %w", in.ID, errMalformedRecord)
	}
	return tail, err
}

// SalvageTail is Tail that makes do with the pieces there are, and lists what they lack.
func (tx *Tx) SalvageTail(in *segment.Info) (tail []byte, missing []segment.Range, err error) {
	start := in.StripedBytes()
	end := start
	err = tx.scan(segmentKey(kindTail, in.ID), tailKey(in.ID, start), func(key, value []byte) (bool, error) {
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
	err := tx.scan(segmentKey(kindTail, id), tailKey(id, from), func(key, _ []byte) (bool, error) {
		keys = append(keys, string(key))
		return true, nil
	})
	for _, key := range keys {
		tx.delete([]byte(key))
	}
	return err
}

func appendCode(b []byte, p codec.Params) []byte {
	return appendNumbers(appendText(b, string(p.Family)), uint64(p.N), uint64(p.K), uint64(p.D))
}

func (r *fieldReader) int() int { return int(r.upTo(math.MaxInt32)) }

// count reads the length of a list. No element is shorter than a byte.
func (r *fieldReader) count() int { return int(r.upTo(uint64(len(r.rest)))) }

func (r *fieldReader) code() codec.Params {
	return codec.Params{Family: codec.Family(r.text()), N: r.int(), K: r.int(), D: r.int()}
}

// flags refuses the bits that this release does not know.
func (r *fieldReader) flags(known uint64) uint64 {
	flags := r.uint64()
	if flags&^known != 0 {
		r.fail(fmt.Errorf("it has feature flags %#x, which need a newer msrfs", flags&^known))
	}
	return flags
}

func flagIf(set bool, flag uint64) uint64 {
	if set {
		return flag
	}
	return 0
}

func encodeSegment(in *segment.Info) []byte {
	b := appendCode(appendNumbers(make([]byte, 0, 128), flagIf(in.Open, segmentOpen)), in.Code)
	b = appendNumbers(b, uint64(in.Alpha), uint64(in.MaxBlocks), uint64(in.Length), uint64(len(in.Series)))
	for _, s := range in.Series {
		b = appendNumbers(b, uint64(s.Count), uint64(s.SubBlocks))
	}
	b = appendNumbers(b, uint64(len(in.Shards)))
	for _, s := range in.Shards {
		b = appendNumbers(b, uint64(s.Disk), uint64(s.Gap.From), uint64(s.Gap.To))
	}
	return appendRanges(b, in.Lost)
}

func appendRanges(b []byte, ranges []segment.Range) []byte {
	b = appendNumbers(b, uint64(len(ranges)))
	for _, r := range ranges {
		b = appendNumbers(b, uint64(r.Start), uint64(r.End))
	}
	return b
}

func (r *fieldReader) ranges() (ranges []segment.Range) {
	for range r.count() {
		ranges = append(ranges, segment.Range{Start: r.int64(), End: r.int64()})
	}
	return ranges
}

func decodeSegment(key, value []byte) (*segment.Info, error) {
	if len(key) != segmentKeyBytes {
		return nil, errMalformedRecord
	}
	r := fieldReader{rest: value}
	in := &segment.Info{
		ID:   segmentOf(key),
		Open: r.flags(segmentOpen) != 0, Code: r.code(),
		Alpha: r.int(), MaxBlocks: r.int(), Length: r.int64(),
	}
	for range r.count() {
		in.Series = append(in.Series, segment.Series{Count: r.int(), SubBlocks: r.int()})
	}
	in.Shards = make([]segment.Shard, r.count())
	for i := range in.Shards {
		in.Shards[i] = segment.Shard{Disk: disk.ID(r.uint64()), Gap: segment.Gap{From: r.int(), To: r.int()}}
	}
	in.Lost = r.ranges()
	if err := in.Check(); err != nil {
		r.fail(err)
	}
	return in, r.finish("the record of a segment")
}
