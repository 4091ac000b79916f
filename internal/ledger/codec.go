package ledger

import (
	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// The flags of a segment's record.
const (
	segmentOpen = 1 << iota
	segmentDealt
	segmentRewritten
	segmentFramed
)

// AppendCode writes the parameters of a code, as a segment and the roster have them.
func AppendCode(b []byte, p codec.Params) []byte {
	return fields.AppendNumbers(fields.AppendText(b, string(p.Family)), uint64(p.N), uint64(p.K), uint64(p.D))
}

// ReadCode reads what AppendCode wrote.
func ReadCode(r *fields.Reader) codec.Params {
	return codec.Params{Family: codec.Family(r.Text()), N: r.Int(), K: r.Int(), D: r.Int()}
}

func encodeSegment(in *segment.Info) []byte {
	flags := fields.FlagIf(in.Open, segmentOpen) | fields.FlagIf(in.Layout == segment.Dealt, segmentDealt) | fields.FlagIf(in.Rewritten, segmentRewritten)
	flags |= fields.FlagIf(in.Framing != nil, segmentFramed)
	b := AppendCode(fields.AppendNumbers(make([]byte, 0, 128), flags), in.Code)
	b = fields.AppendNumbers(b, uint64(in.Alpha), uint64(in.MaxBlocks), uint64(in.Length), uint64(len(in.Series)))
	for _, s := range in.Series {
		b = fields.AppendNumbers(b, uint64(s.Count), uint64(s.SubBlocks))
	}
	b = fields.AppendNumbers(b, uint64(len(in.Shards)))
	for _, s := range in.Shards {
		b = fields.AppendNumbers(b, uint64(s.Disk), uint64(s.Gap.From), uint64(s.Gap.To))
	}
	if b = appendRanges(b, in.Lost); in.Framing != nil {
		b = appendFraming(b, in.Framing)
	}
	return b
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

// DecodeSegment reads a segment's record, which leaves out its disputed ranges.
func DecodeSegment(key, value []byte) (*segment.Info, error) {
	if len(key) != segmentKeyBytes {
		return nil, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	flags := r.Flags(segmentOpen | segmentDealt | segmentRewritten | segmentFramed)
	in := &segment.Info{
		ID:   segmentOf(key),
		Open: flags&segmentOpen != 0, Rewritten: flags&segmentRewritten != 0, Code: ReadCode(&r),
		Alpha: r.Int(), MaxBlocks: r.Int(), Length: r.Int64(),
	}
	if flags&segmentDealt != 0 {
		in.Layout = segment.Dealt
	}
	for range r.Count() {
		in.Series = append(in.Series, segment.Series{Count: r.Int(), SubBlocks: r.Int()})
	}
	in.Shards = make([]segment.Shard, r.Count())
	for i := range in.Shards {
		in.Shards[i] = segment.Shard{Disk: disk.ID(r.Uint64()), Gap: segment.Gap{From: r.Int(), To: r.Int()}}
	}
	if in.Lost = readRanges(&r); flags&segmentFramed != 0 {
		in.Framing = readFraming(&r)
	}
	if err := in.Check(); err != nil {
		r.Fail(err)
	}
	return in, r.Finish("the record of a segment")
}
