package metadata

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// backing returns the length of the extent that starts where an owner does, both in the
// file and in the segment, or zero. The error is that of a record of the file.
func (tx *Tx) backing(o Owner) (length int64, err error) {
	in, ok, err := tx.Inode(o.Ino)
	if !ok {
		return 0, err
	}
	err = tx.EachExtent(&in, Range{o.FileOffset, o.FileOffset + 1}, func(e Extent) bool {
		if e.FileOffset == o.FileOffset && e.inLineWith(Extent{o.FileOffset, o.Span}) {
			length = e.Span.Length
		}
		return false
	})
	return length, err
}

// IsStray reports whether the reverse map still has an owner that no extent matches.
// A failure spoils the transaction.
func (tx *Tx) IsStray(o Owner) bool {
	key := ownerKey(o)
	value, ok, _ := tx.get(key)
	return ok && !tx.examine(engine.Record{Key: key, Value: value}).matches()
}

func (tx *Tx) putOwner(key []byte, length int64) {
	if length == 0 {
		tx.delete(key)
	} else {
		tx.put(key, fields.AppendNumbers(nil, uint64(length)))
	}
}

// claim is a record of the reverse map, beside what its file has there.
type claim struct {
	key []byte
	// Owner has no length if the value is malformed, and is zero if the key is.
	Owner
	backedBytes int64
	// unreadable means that the file's own record is malformed.
	unreadable bool
}

func (c claim) matches() bool { return c.backedBytes > 0 && c.backedBytes == c.Span.Length }

func (tx *Tx) examine(r engine.Record) claim {
	o, malformed := decodeOwner(r.Key, r.Value)
	if malformed != nil {
		o.Span.Length = 0
	}
	backed, err := tx.backing(o)
	return claim{r.Key, o, backed, err != nil}
}

func (a *Audit) findStrays() (bool, error) {
	found := map[string]claim{}
	page, err := a.nextPage(fields.Owner, func(tx *Tx, r engine.Record) {
		if c := tx.examine(r); len(r.Key) >= segmentKeyBytes && !c.matches() {
			found[string(r.Key)] = c
			if c.Ino != 0 && a.strayCount < maxFlawed && !tx.has(fileKey(fields.Inode, c.Ino)) {
				a.named[c.Ino] = false
			}
		}
	})
	if err != nil {
		return false, err
	}
	for _, c := range found {
		if id := segmentOf(c.key); a.strayCount < maxFlawed {
			a.strays[id], a.strayCount = append(a.strays[id], c.key), a.strayCount+1
		} else {
			a.Unsettled[id] = true
		}
	}
	return a.pass(page, nil)
}

// findNames tells a file that was deleted from one whose inode is missing.
func (a *Audit) findNames() (bool, error) {
	if len(a.named) == 0 {
		return true, nil
	}
	return a.pass(a.nextPage(fields.Entry, func(_ *Tx, r engine.Record) {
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

// weighStrays settles the strays of one segment.
func (a *Audit) weighStrays() (bool, error) {
	if len(a.strays) == 0 {
		return true, nil
	}
	id := slices.Min(slices.Collect(maps.Keys(a.strays)))
	var mended int
	var kept []claim
	counted, err := a.store.Tally(id, func(tx *Tx, t Tally) error {
		mended, kept = a.weigh(tx, t, a.strays[id])
		return nil
	})
	if err != nil {
		return false, err
	}
	delete(a.strays, id)
	if !counted {
		a.Uncounted[id] = true
		return false, nil
	}
	a.Mended += mended
	for _, c := range kept {
		a.Unsettled[id] = true
		a.flag(c.Ino, a.named[c.Ino])
	}
	return false, nil
}

func (a *Audit) weigh(tx *Tx, t Tally, keys [][]byte) (mended int, kept []claim) {
	var contested []claim
	// byExtents is what the counter would be if the extents were right.
	byExtents := t.Owned
	for _, key := range keys {
		value, ok, _ := tx.get(key)
		switch c := tx.examine(engine.Record{Key: key, Value: value}); {
		case !ok || c.matches():
		case c.unreadable && a.mendExtents && t.Agrees() && tx.restoreExtent(c.Owner):
			mended++
		case c.unreadable || a.named[c.Ino]:
			kept = append(kept, c)
		case !tx.has(fileKey(fields.Inode, c.Ino)):
			tx.putOwner(key, 0)
			mended++
		default:
			contested, byExtents = append(contested, c), byExtents+c.backedBytes-c.Span.Length
		}
	}
	for _, c := range contested {
		if t.Counted == byExtents || c.Span.Length == 0 {
			tx.putOwner(c.key, c.backedBytes)
			mended++
		} else {
			kept = append(kept, c)
		}
	}
	return mended, kept
}

// restoreExtent writes a malformed extent again from its owner, if they end together.
func (tx *Tx) restoreExtent(o Owner) bool {
	e := Extent{o.FileOffset, o.Span}
	key := extentKey(o.Ino, e.End())
	value, ok, _ := tx.get(key)
	if _, malformed := decodeExtent(key, value); !ok || malformed == nil {
		return false
	}
	tx.put(key, appendExtent(nil, e))
	return true
}
