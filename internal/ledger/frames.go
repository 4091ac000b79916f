package ledger

import (
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/segment"
)

// pageSeries is how many series of a Map one record has. A commit writes the last page again.
const pageSeries = 64

func framesKey(id segment.ID, page int) []byte {
	return fields.Key(fields.Frames, uint64(id), uint64(page))
}

// PutFrames stores a writer's Map, of which the records have the first few series already. The
// last of those may have grown.
func PutFrames(tx *engine.Tx, w *segment.Writer, recorded int) {
	page := max(0, recorded-1) / pageSeries
	for some := range slices.Chunk(w.Frames(func(m frames.Map) frames.Map { return slices.Clone(m[page*pageSeries:]) }), pageSeries) {
		tx.Put(framesKey(w.ID(), page), some.Encode())
		page++
	}
}

// Frames returns a segment's Map, with holes for the records that are missing or malformed.
func Frames(tx *engine.Tx, id segment.ID) (m frames.Map, err error) {
	err = tx.Scan(segmentKey(fields.Frames, id), nil, func(_, value []byte) (bool, error) {
		m, _ = m.AppendDecoded(value)
		return true, nil
	})
	return m, err
}

// DeleteFrames removes a segment's Map.
func DeleteFrames(tx *engine.Tx, id segment.ID) error {
	return tx.EachRecord(segmentKey(fields.Frames, id), func(r engine.Record) error {
		tx.Delete(r.Key)
		return nil
	})
}

func appendFraming(b []byte, f *segment.Framing) []byte {
	b = fields.AppendNumbers(append(b, f.Salt[:]...), uint64(f.ContentBytes), uint64(f.Series), uint64(f.LeastLevel), uint64(f.Level))
	return appendRanges(b, f.Pads)
}

func readFraming(r *fields.Reader) *segment.Framing {
	f := &segment.Framing{}
	copy(f.Salt[:], r.Bytes(int64(len(f.Salt))))
	f.ContentBytes, f.Series, f.LeastLevel, f.Level, f.Pads = r.Int64(), r.Int(), r.Int(), r.Int(), readRanges(r)
	var end int64
	for _, pad := range f.Pads {
		if pad.Start < end || pad.End <= pad.Start || pad.End > 1<<44 {
			r.Fail(fields.ErrMalformed)
		}
		end = pad.End
	}
	return f
}

// Recoding asks for the segments up to an id to be written again, unless they have a level of compression.
type Recoding struct {
	Last  segment.ID
	Level int
}

// Put stores the record.
func (c Recoding) Put(tx *engine.Tx) {
	tx.Put(fields.ConfigKey(fields.ConfigRecode), fields.AppendNumbers(nil, uint64(c.Last), uint64(c.Level)))
}

// Due reports whether a segment is to be written again.
func (c Recoding) Due(in *segment.Info) bool { return in.ID <= c.Last && !in.HasLevel(c.Level) }

// RecodingOf returns the last that was asked for. A malformed record asks for none.
func RecodingOf(s *engine.Store) (c Recoding, err error) {
	err = s.View(func(tx *engine.Tx) error {
		value, _, err := tx.Get(fields.ConfigKey(fields.ConfigRecode))
		r := fields.NewReader(value)
		if c = (Recoding{segment.ID(r.Uint64()), r.Int()}); r.Finish("the request to recompress") != nil {
			c = Recoding{}
		}
		return err
	})
	return c, err
}
