package address

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// Reference is an extent as its address sees it. Clones give an address several.
type Reference struct {
	Address Span
	// File is a live inode, or one in a snapshot.
	File       uint64
	FileOffset int64
}

// past is one for the reference of a snapshot, and otherwise zero.
func (r Reference) past() int64 { return int64(fields.FlagIf(fields.IsPast(r.File), 1)) }

// A reference's key is its kind, region, offset in the region, tree, inode and offset in
// the file. The value is the length.
const referenceKeyBytes = prefixBytes + 8 + 1 + 8 + 8

// Key returns the key of the reference's record.
func (r Reference) Key() []byte {
	key := append(make([]byte, 0, referenceKeyBytes), fields.Reference)
	key = binary.BigEndian.AppendUint64(key, uint64(r.Address.Segment))
	key = binary.BigEndian.AppendUint64(key, uint64(r.Address.Offset))
	key = binary.BigEndian.AppendUint64(append(key, fields.LiveTree), r.File)
	return binary.BigEndian.AppendUint64(key, uint64(r.FileOffset))
}

func (r Reference) value() []byte { return fields.AppendNumbers(nil, uint64(r.Address.Length)) }

// Put stores the record alone, for those who will count afresh. A Change keeps the counts in step.
func (r Reference) Put(tx *engine.Tx) { tx.Put(r.Key(), r.value()) }

// Exists reports whether the reference has a record of just its length. A failure of the
// index spoils the transaction.
func (r Reference) Exists(tx *engine.Tx) bool {
	value, _, _ := tx.Get(r.Key())
	return bytes.Equal(value, r.value())
}

// DecodeReference takes a record apart. If only the value is malformed, all but the
// length is returned with the error.
func DecodeReference(key, value []byte) (Reference, error) {
	if len(key) != referenceKeyBytes || key[17] != fields.LiveTree {
		return Reference{}, fields.ErrMalformed
	}
	ref := Reference{
		Address:    Span{Segment: segment.ID(number(key, 0)), Offset: int64(number(key, 1))},
		File:       binary.BigEndian.Uint64(key[18:]),
		FileOffset: int64(binary.BigEndian.Uint64(key[26:])),
	}
	if min(ref.Address.Offset, ref.FileOffset) < 0 {
		return Reference{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	length := int64(r.UpTo(uint64(math.MaxInt64 - max(ref.Address.Offset, ref.FileOffset))))
	if err := r.Finish("a reference"); err != nil {
		return ref, err
	}
	ref.Address.Length = length
	return ref, nil
}

// referencesFrom returns a key that comes just before the references that start at an address.
func referencesFrom(region segment.ID, offset int64) []byte {
	return fields.Key(fields.Reference, uint64(region), uint64(offset))
}

// eachStartingIn calls fn, in order and until it returns false, with the references that start in s.
func eachStartingIn(tx *engine.Tx, s Span, fn func(Reference) (more bool)) error {
	return tx.ScanRange(referencesFrom(s.Segment, s.Offset), referencesFrom(s.Segment, s.End()), func(key, value []byte) (bool, error) {
		ref, err := DecodeReference(key, value)
		return err == nil && fn(ref), err
	})
}

// EachReferencePage passes a region's references to fn in order, outside any transaction. It
// leaves out those that are malformed, and may miss those that are made meanwhile.
func EachReferencePage(s *engine.Store, region segment.ID, fn func([]Reference) (more bool, err error)) error {
	return s.EachPage(prefix(fields.Reference, region), func(page []engine.Record) (bool, error) {
		refs := make([]Reference, 0, len(page))
		for _, r := range page {
			if ref, malformed := DecodeReference(r.Key, r.Value); malformed == nil {
				refs = append(refs, ref)
			}
		}
		return fn(refs)
	})
}
