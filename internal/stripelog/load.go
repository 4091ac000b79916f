package stripelog

import (
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// load fills the table of segments. A record that is wrong or missing costs only the
// bytes that it describes.
func (l *Log) load() error {
	var entries []*entry
	var unrecorded []segment.ID
	if err := l.store.View(func(tx *metadata.Tx) error {
		entries, unrecorded = nil, nil
		// The ids in use stand in for a malformed record. A failure of the index spoils the view.
		l.lastID, _ = tx.LastSegment()
		err := tx.EachSegment(func(id segment.ID, in *segment.Info) {
			if l.lastID = max(l.lastID, id); in != nil && l.hasCode(in) {
				entries = append(entries, &entry{info: in})
			} else {
				unrecorded = append(unrecorded, id)
			}
		})
		for _, e := range entries {
			if err == nil && e.info.Length > e.info.StripedBytes() {
				err = e.loadTail(tx)
			}
		}
		return err
	}); err != nil {
		return err
	}
	l.segments = make(map[segment.ID]*entry, len(entries))
	for _, e := range entries {
		l.segments[e.info.ID] = e
		l.settledBytes += e.info.Size()
		l.space.KeepSpare(e.info.ShardBytes())
	}
	return l.findFlaws(unrecorded)
}

func (l *Log) hasCode(in *segment.Info) bool {
	code, err := l.array.Code(in.Code)
	return err == nil && code.Alpha() == in.Alpha
}

// loadTail counts the pieces that the journal lacks among the segment's lost bytes.
func (e *entry) loadTail(tx *metadata.Tx) (err error) {
	var missing []segment.Range
	e.tail, missing, err = tx.SalvageTail(e.info)
	inTail := segment.Range{Start: e.info.StripedBytes(), End: e.info.Length}
	e.info.Lost = append(slices.DeleteFunc(e.info.Lost, func(r segment.Range) bool { return r.Start >= inTail.Start }), missing...)
	return err
}
