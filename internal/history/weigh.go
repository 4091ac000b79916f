package history

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// maxShared bounds the spans that a Scale remembers. Past it, a Scale errs on the low side.
const maxShared = 1 << 20

// Scale finds the bytes that deleting some snapshots would free. They must follow one another.
type Scale struct {
	store *engine.Store
	// heir is the snapshot before them all.
	heir Snapshot
	// stored gives the room that a place takes.
	stored func(address.Place) int64
	bytes  int64
	// shared has addresses with several references, none of them live.
	shared []address.Span
	// Looks counts the old values that were read.
	Looks int
}

// NewScale returns an empty Scale for snapshots that follow heir.
func NewScale(store *engine.Store, heir Snapshot, stored func(address.Place) int64) *Scale {
	return &Scale{store: store, heir: heir, stored: stored}
}

// Add puts the snapshots from first up to end on the scale. It stops early once Looks has reached mostLooks.
func (s *Scale) Add(ctx context.Context, first, end Number, mostLooks int) error {
	for after := listPrefix(first); s.Looks < mostLooks; {
		var page []engine.Record
		var held []address.Held
		if err := cmp.Or(ctx.Err(), s.store.View(func(tx *engine.Tx) error {
			page = page[:0]
			err := tx.ScanRange(append(bytes.Clone(after), 0), listPrefix(end), func(key, _ []byte) (bool, error) {
				page = append(page, engine.Record{Key: key})
				return len(page) < engine.PageRecords, nil
			})
			if err == nil {
				held, err = s.heldBy(tx, page)
			}
			return err
		})); err != nil || len(page) == 0 {
			return err
		}
		for _, h := range held {
			if h.References == 1 {
				s.bytes += s.stored(h.Place)
			} else if len(s.shared) < maxShared {
				s.shared = append(s.shared, h.Address)
			}
		}
		after, s.Looks = page[len(page)-1].Key, s.Looks+len(page)
	}
	return nil
}

// heldBy takes entries of lists.
func (s *Scale) heldBy(tx *engine.Tx, page []engine.Record) (held []address.Held, err error) {
	var olds [][]byte
	for _, r := range page {
		if item := Item(r.Key[min(listPrefixBytes, len(r.Key)):]); len(item) >= leastItemBytes && (item.Kind() == fields.Inode || item.Kind() == fields.Extent) {
			olds = append(olds, oldKey(item.key(), binary.BigEndian.Uint32(r.Key[1:])))
		}
	}
	tx.Expect(slices.Values(olds))
	for _, k := range olds {
		key, n, ok := splitOldKey(k)
		old, _, _ := tx.Get(k) // a failure spoils the transaction
		if !ok {
			continue
		}
		if ref := referenceOf(key, n, old); ref.Address.Length > 0 && !inherits(tx, s.heir, key, n) {
			if held, err = address.AppendHeld(tx, held, ref.Address); err != nil {
				return nil, err
			}
		}
	}
	return held, nil
}

// Bytes returns the room that the snapshots so far are the last to hold.
func (s *Scale) Bytes() (int64, error) {
	n := s.bytes
	err := address.EachExhausted(s.store, s.shared, func(p address.Place) { n += s.stored(p) })
	return n, err
}
