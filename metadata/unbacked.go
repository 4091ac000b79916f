package metadata

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
)

// backing returns the length of the extent that starts where a reference does, both in the
// file and among the addresses, or zero. The error is that of a record of the file.
func (tx *Tx) backing(r address.Reference) (length int64, err error) {
	if fields.IsPast(r.File) {
		return history.Backing(tx.raw(), r), nil
	}
	in, ok, err := tx.Inode(Ino(r.File))
	if !ok {
		return 0, err
	}
	err = tx.EachExtent(&in, Range{r.FileOffset, r.FileOffset + 1}, func(e Extent) bool {
		if e.FileOffset == r.FileOffset && e.inLineWith(extentOf(r)) {
			length = e.Span.Length
		}
		return false
	})
	return length, err
}

// claim is the record of a reference, beside what its file has there.
type claim struct {
	key []byte
	// Reference has no length if the value is malformed, and is zero if the key is.
	address.Reference
	backedBytes int64
	// unreadable means that the file's own record is malformed.
	unreadable bool
}

func (c claim) ino() Ino      { return Ino(c.File) }
func (c claim) matches() bool { return c.backedBytes > 0 && c.backedBytes == c.Address.Length }

func (tx *Tx) examine(r engine.Record) claim {
	ref, _ := address.DecodeReference(r.Key, r.Value) // a malformed one matches nothing
	backed, err := tx.backing(ref)
	return claim{r.Key, ref, backed, err != nil}
}

// sideWithExtent makes a reference say what its file does.
func (tx *Tx) sideWithExtent(c claim) {
	if c.Address.Length = c.backedBytes; c.backedBytes == 0 {
		tx.delete(c.key)
	} else {
		address.Restore(tx.raw(), c.Reference)
	}
}

func (a *Audit) findUnbacked() (bool, error) {
	found := map[string]claim{}
	page, err := a.nextPage(fields.Reference, func(r engine.Record) []byte {
		ref, _ := address.DecodeReference(r.Key, r.Value)
		return fields.FileKey(fields.Inode, ref.File)
	}, func(tx *Tx, r engine.Record) {
		if c := tx.examine(r); len(r.Key) >= segmentKeyBytes && !c.matches() {
			found[string(r.Key)] = c
			if c.File != 0 && !fields.IsPast(c.File) && a.unbackedCount < maxFlawed && !tx.has(fileKey(fields.Inode, c.ino())) {
				a.named[c.ino()] = false
			}
		}
	})
	if err != nil {
		return false, err
	}
	for _, c := range found {
		if id := segmentOf(c.key); a.unbackedCount < maxFlawed {
			a.unbacked[id], a.unbackedCount = append(a.unbacked[id], c.key), a.unbackedCount+1
		} else {
			a.Flawed[id] = true
		}
	}
	return a.pass(page, nil)
}

// findNames tells a file that was deleted from one whose inode is missing.
func (a *Audit) findNames() (bool, error) {
	if len(a.named) == 0 {
		return true, nil
	}
	return a.pass(a.nextPage(fields.Entry, func(engine.Record) []byte { return nil }, func(_ *Tx, r engine.Record) {
		if len(r.Key) != fields.FileKeyBytes+8 {
			return
		}
		entries, _ := decodeBucket(nil, int64(binary.BigEndian.Uint64(r.Key[fields.FileKeyBytes:])), r.Value) // a malformed one names nothing
		for _, e := range entries {
			if _, wanted := a.named[e.Ino]; wanted {
				a.named[e.Ino] = true
			}
		}
	}))
}

// weighUnbacked decides on the unbacked references of one region.
func (a *Audit) weighUnbacked() (bool, error) {
	if len(a.unbacked) == 0 {
		return true, nil
	}
	id := slices.Min(slices.Collect(maps.Keys(a.unbacked)))
	var mended int
	var kept []claim
	err := address.WithTally(a.store.raw(), id, func(tx *engine.Tx, t address.Tally) error {
		mended, kept = a.weigh((*Tx)(tx), t, a.unbacked[id])
		return nil
	})
	if errors.Is(err, address.ErrBusy) {
		a.Busy[id], mended, kept = true, 0, nil
	} else if err != nil {
		return false, err
	}
	delete(a.unbacked, id)
	a.Mended += mended
	for _, c := range kept {
		a.Flawed[id] = true
		a.flag(c.ino(), a.named[c.ino()])
	}
	return false, nil
}

func (a *Audit) weigh(tx *Tx, t address.Tally, keys [][]byte) (mended int, kept []claim) {
	var contested []claim
	// byExtents is what the counter would be if the extents were right.
	byExtents := t.Referred
	for _, key := range keys {
		value, ok, _ := tx.get(key)
		switch c := tx.examine(engine.Record{Key: key, Value: value}); {
		case !ok || c.matches():
		case c.unreadable && a.mendExtents && t.Agrees() && tx.restoreExtent(c.Reference):
			mended++
		case c.unreadable || a.named[c.ino()]:
			kept = append(kept, c)
		case !tx.has(fileKey(fields.Inode, c.ino())) && (!fields.IsPast(c.File) || tx.isPurged(c.File)):
			tx.delete(key)
			mended++
		default:
			contested, byExtents = append(contested, c), byExtents+c.backedBytes-c.Address.Length
		}
	}
	for _, c := range contested {
		if t.Claimed == byExtents || c.Address.Length == 0 {
			tx.sideWithExtent(c)
			mended++
		} else {
			kept = append(kept, c)
		}
	}
	return mended, kept
}

// restoreExtent writes a malformed extent again from its reference, if they end together.
func (tx *Tx) restoreExtent(r address.Reference) bool {
	e := extentOf(r)
	key := extentKey(Ino(r.File), e.End())
	value, ok, _ := tx.get(key)
	if _, malformed := decodeExtent(key, value); !ok || malformed == nil {
		return false
	}
	tx.put(key, appendExtent(nil, e))
	return true
}

// isPurged reports whether a file's snapshot is gone, or on its way out.
func (tx *Tx) isPurged(file uint64) bool {
	snapshot, _ := fields.SplitIno(file)
	_, err := history.Get(tx.raw(), snapshot)
	return errors.Is(err, history.ErrGone)
}
