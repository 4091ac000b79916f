package metadata

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
)

// These names were released, so they go on working. msrfs itself no longer uses them.

// Segments returns the record of every segment.
//
// Deprecated: one malformed record fails the whole list.
func (tx *Tx) Segments() (all []*segment.Info, err error) {
	err = tx.scan([]byte{fields.Segment}, nil, func(key, value []byte) (bool, error) {
		in, err := ledger.DecodeSegment(key, value)
		all = append(all, in)
		return true, err
	})
	return all, err
}

// Tail returns the bytes of a segment past its stripes.
//
// Deprecated: one missing piece fails the whole tail.
func (tx *Tx) Tail(in *segment.Info) (tail []byte, err error) {
	tail, missing, err := ledger.SalvageTail(tx.raw(), in)
	if err == nil && len(missing) > 0 {
		return nil, fmt.Errorf("reading the tail of segment %v: %w", in.ID, fields.ErrMalformed)
	}
	return tail, err
}
