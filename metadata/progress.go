package metadata

import (
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
)

// A mount's progress says that this history has recorded a range of ids, so an id in the
// range that has no record has been freed. That holds only while no record has gone
// astray. The count of segments moves with every record that is put or deleted, and where
// it does not match them the progress is void.

const (
	configProgress     = 'p'
	configSegmentCount = 'n'
)

func progressKey(first SegmentID) []byte {
	return binary.BigEndian.AppendUint64([]byte{kindConfig, configProgress}, uint64(first))
}

func decodeProgress(key, value []byte) (segment.Progress, error) {
	if len(key) != len(progressKey(0)) {
		return segment.Progress{}, errMalformedRecord
	}
	r := fieldReader{rest: value}
	p := segment.Progress{First: SegmentID(binary.BigEndian.Uint64(key[2:]))}
	p.Last = p.First + SegmentID(r.upTo(^uint64(p.First)))
	p.Steps = r.uint64()
	return p, r.finish("the progress of a mount")
}

// PutProgress stores the progress of a mount that has recorded a segment.
func (tx *Tx) PutProgress(p segment.Progress) {
	tx.put(progressKey(p.First), appendNumbers(nil, uint64(p.Last-p.First), p.Steps))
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
	err = tx.scan([]byte{kindConfig, configProgress}, nil, func(key, value []byte) (bool, error) {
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
	tx.put([]byte{kindConfig, configSegmentCount}, appendNumbers(nil, records))
	return err
}

// HasSegment reports whether a segment has a record, even a malformed one.
func (tx *Tx) HasSegment(id SegmentID) (bool, error) {
	_, ok, err := tx.get(segmentKey(kindSegment, id))
	return ok, err
}

func (tx *Tx) segmentRecords() (n uint64, err error) {
	err = tx.scan([]byte{kindSegment}, nil, func(_, _ []byte) (bool, error) {
		n++
		return true, nil
	})
	return n, err
}

func (tx *Tx) segmentCount() (count uint64, counted bool) {
	value, ok, _ := tx.get([]byte{kindConfig, configSegmentCount}) // a failure spoils the transaction
	r := fieldReader{rest: value}
	count = r.uint64()
	return count, ok && r.finish("the count of segments") == nil
}

// countSegment comes before a segment's record is put or deleted.
func (tx *Tx) countSegment(id SegmentID, exists bool) {
	if existed, _ := tx.HasSegment(id); existed == exists {
		return
	}
	if count, counted := tx.segmentCount(); counted && exists {
		tx.put([]byte{kindConfig, configSegmentCount}, appendNumbers(nil, count+1))
	} else if counted {
		tx.put([]byte{kindConfig, configSegmentCount}, appendNumbers(nil, count-1))
	}
}
