package metadata

import (
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// A mount's progress says that this history has recorded a range of ids, so an id in the
// range that has no record has been freed. That holds only while no record has gone
// astray. The count of segments moves with every record that is put or deleted, and where
// it does not match them the progress is void.

func progressKey(first SegmentID) []byte {
	return fields.ConfigKey(fields.ConfigProgress, uint64(first))
}

func decodeProgress(key, value []byte) (segment.Progress, error) {
	if len(key) != len(progressKey(0)) {
		return segment.Progress{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	p := segment.Progress{First: SegmentID(binary.BigEndian.Uint64(key[2:]))}
	p.Last = p.First + SegmentID(r.UpTo(^uint64(p.First)))
	p.Steps = r.Uint64()
	return p, r.Finish("the progress of a mount")
}

// PutProgress stores the progress of a mount that has recorded a segment.
func (tx *Tx) PutProgress(p segment.Progress) {
	tx.put(progressKey(p.First), fields.AppendNumbers(nil, uint64(p.Last-p.First), p.Steps))
}

// History returns the progress of every mount, unless that is void.
func (tx *Tx) History() (h segment.History, valid bool, err error) {
	records, err := tx.segmentRecords()
	if count, counted := tx.segmentCount(); err != nil || !counted || count != records {
		return nil, false, err
	}
	h, err = tx.storedHistory()
	return h, true, err
}

// storedHistory leaves out a malformed record, which vouches for nothing.
func (tx *Tx) storedHistory() (h segment.History, err error) {
	err = tx.scan(fields.ConfigKey(fields.ConfigProgress), nil, func(key, value []byte) (bool, error) {
		if p, err := decodeProgress(key, value); err == nil {
			h = append(h, p)
		}
		return true, nil
	})
	return h, err
}

// PutHistory replaces the progress of every mount, and counts the segments afresh.
func (tx *Tx) PutHistory(h segment.History) error {
	stored, err := tx.storedHistory()
	if err != nil {
		return err
	}
	for _, p := range stored {
		if kept, _ := h.Find(p.First); kept != p {
			tx.delete(progressKey(p.First))
		}
	}
	for _, p := range slices.DeleteFunc(slices.Clone(h), func(p segment.Progress) bool {
		old, _ := stored.Find(p.First)
		return old == p
	}) {
		tx.PutProgress(p)
	}
	records, err := tx.segmentRecords()
	tx.put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, records))
	return err
}

// HasSegment reports whether a segment has a record, even a malformed one.
func (tx *Tx) HasSegment(id SegmentID) (bool, error) {
	_, ok, err := tx.get(segmentKey(fields.Segment, id))
	return ok, err
}

func (tx *Tx) segmentRecords() (n uint64, err error) {
	err = tx.scan([]byte{fields.Segment}, nil, func(_, _ []byte) (bool, error) {
		n++
		return true, nil
	})
	return n, err
}

func (tx *Tx) segmentCount() (count uint64, counted bool) {
	value, ok, _ := tx.get(fields.ConfigKey(fields.ConfigSegmentCount)) // a failure spoils the transaction
	r := fields.NewReader(value)
	count = r.Uint64()
	return count, ok && r.Finish("the count of segments") == nil
}

// countSegment comes before a segment's record is put or deleted.
func (tx *Tx) countSegment(id SegmentID, exists bool) {
	if existed, _ := tx.HasSegment(id); existed == exists {
		return
	}
	if count, counted := tx.segmentCount(); counted && exists {
		tx.put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, count+1))
	} else if counted {
		tx.put(fields.ConfigKey(fields.ConfigSegmentCount), fields.AppendNumbers(nil, count-1))
	}
}
