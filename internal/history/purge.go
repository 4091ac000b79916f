package history

import (
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
)

// purgeWork bounds the old values and the pieces of extents that one update deals with.
const purgeWork = 256

// Purge takes one bounded step in releasing the old values of a deleted snapshot. Each goes to
// the snapshot before if that reads it, and is otherwise dropped. The step begins after an item,
// and returns the next such item, or nil once the snapshot's own record is gone too.
func Purge(tx *engine.Tx, n Number, after Item) (next Item, err error) {
	heir, err := Before(tx, n)
	if err != nil {
		return nil, err
	}
	items, err := listPage(tx, n, after, purgeWork)
	if err != nil {
		return nil, err
	}
	if len(items) == 0 {
		tx.Delete(tableKey(n))
		return nil, nil
	}
	engine.ExpectFor(tx, items, func(i Item) []byte { return oldKey(i.key(), n) })
	work := purgeWork
	for _, item := range items {
		key := item.key()
		old, saved, _ := tx.Get(oldKey(key, n)) // a failure spoils the transaction
		ref := referenceOf(key, n, old)
		change := address.NewChange(tx)
		if ref.Address.Length > 0 {
			change.Remove(ref)
		}
		if saved && inherits(tx, heir, key, n) {
			tx.Put(oldKey(key, heir.Number), old)
			tx.Put(listKey(heir.Number, key), []byte{})
			if ref = referenceOf(key, heir.Number, old); ref.Address.Length > 0 {
				change.Add(ref)
			}
		} else if ref.Address.Length > 0 {
			length, pieces := change.Reach(ref.Address, work)
			if work -= pieces; length < ref.Address.Length {
				ref.FileOffset, ref.Address.Offset, ref.Address.Length = ref.FileOffset+length, ref.Address.Offset+length, ref.Address.Length-length
				change.Add(ref)
				tx.Put(oldKey(key, n), withExtent(key, old, ref.Address))
				return after, change.Apply()
			}
		}
		tx.Delete(oldKey(key, n))
		tx.Delete(listKey(n, key))
		if err := change.Apply(); err != nil {
			return nil, err
		}
		if after, work = item, work-1; work <= 0 {
			break
		}
	}
	return after, nil
}

// inherits reports whether an earlier snapshot reads a key's old value from a later one.
func inherits(tx *engine.Tx, heir Snapshot, key []byte, n Number) bool {
	if ino, _ := fileOf(key); heir.Number == 0 || ino > heir.Highest {
		return false
	}
	_, first, _ := firstOld(tx, key, heir.Number)
	return first == n
}

// listPage returns up to limit items of a snapshot's list that come after one.
func listPage(tx *engine.Tx, n Number, after Item, limit int) (items []Item, err error) {
	err = tx.Scan(listPrefix(n), slices.Concat(listPrefix(n), after, []byte{0}), func(key, _ []byte) (bool, error) {
		if len(key) >= listPrefixBytes+leastItemBytes {
			items = append(items, key[listPrefixBytes:])
		}
		return len(items) < limit, nil
	})
	return items, err
}
