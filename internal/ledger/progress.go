package ledger

import (
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// A mount's progress says that this history has recorded a range of ids, so an id in the
// range that has no record has been freed. That holds only while no record has gone
// astray. The count of segments moves with every record that is put or deleted, and where
// it does not match them the progress is void.

func progressKey(first segment.ID) []byte {
	return fields.ConfigKey(fields.ConfigProgress, uint64(first))
}

func decodeProgress(key, value []byte) (segment.Progress, error) {
	if len(key) != len(progressKey(0)) {
		return segment.Progress{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	p := segment.Progress{First: segment.ID(binary.BigEndian.Uint64(key[2:]))}
	p.Last = p.First + segment.ID(r.UpTo(^uint64(p.First)))
	if p.Steps = r.Uint64(); r.More() {
		p.Open = segment.ID(r.UpTo(uint64(p.Last - p.First)))
	}
	return p, r.Finish("the progress of a mount")
}

// PutProgress stores the progress of a mount that has recorded a segment.
func PutProgress(tx *engine.Tx, p segment.Progress) {
	tx.Put(progressKey(p.First), fields.AppendNumbers(nil, uint64(p.Last-p.First), p.Steps, uint64(p.Open)))
}

// History returns the progress of every mount, unless that is void.
func History(tx *engine.Tx) (h segment.History, valid bool, err error) {
	records, err := segmentRecords(tx)
	if count, counted := segmentCount(tx); err != nil || !counted || count != records {
		return nil, false, err
	}
	h, err = storedHistory(tx)
	return h, true, err
}

// storedHistory leaves out a malformed record, which vouches for nothing.
func storedHistory(tx *engine.Tx) (h segment.History, err error) {
	err = tx.Scan(fields.ConfigKey(fields.ConfigProgress), nil, func(key, value []byte) (bool, error) {
		if p, err := decodeProgress(key, value); err == nil {
			h = append(h, p)
		}
		return true, nil
	})
	return h, err
}

// PutHistory replaces the progress of every mount, and counts the segments afresh.
func PutHistory(tx *engine.Tx, h segment.History) error {
	stored, err := storedHistory(tx)
	if err != nil {
		return err
	}
	for _, p := range stored {
		if kept, _ := h.Find(p.First); kept != p {
			tx.Delete(progressKey(p.First))
		}
	}
	for _, p := range slices.DeleteFunc(slices.Clone(h), func(p segment.Progress) bool {
		old, _ := stored.Find(p.First)
		return old == p
	}) {
		PutProgress(tx, p)
	}
	records, err := segmentRecords(tx)
	tx.Put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, records))
	return err
}

// HasSegment reports whether a segment has a record, even a malformed one.
func HasSegment(tx *engine.Tx, id segment.ID) (bool, error) {
	_, ok, err := tx.Get(segmentKey(fields.Segment, id))
	return ok, err
}

func segmentRecords(tx *engine.Tx) (n uint64, err error) {
	err = tx.Scan([]byte{fields.Segment}, nil, func(_, _ []byte) (bool, error) {
		n++
		return true, nil
	})
	return n, err
}

func segmentCount(tx *engine.Tx) (count uint64, counted bool) {
	value, ok, _ := tx.Get(fields.ConfigKey(fields.ConfigSegmentCount)) // a failure spoils the transaction
	r := fields.NewReader(value)
	count = r.Uint64()
	return count, ok && r.Finish("the count of segments") == nil
}

// countSegment comes before a segment's record is put or deleted.
func countSegment(tx *engine.Tx, id segment.ID, exists bool) {
	if existed, _ := HasSegment(tx, id); existed == exists {
		return
	}
	if count, counted := segmentCount(tx); counted && exists {
		tx.Put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, count+1))
	} else if counted {
		tx.Put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, count-1))
	}
}
