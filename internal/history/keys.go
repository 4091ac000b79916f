package history

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/msrfs/msrfs/internal/fields"
)

const (
	numberBytes = 4
	// inoAt is where the inode's number starts in the key of a file's record.
	inoAt = fields.FileKeyBytes - 8
)

// fileOf returns the inode of a key that has history, and whether it is such a key.
func fileOf(key []byte) (ino uint64, kept bool) {
	if len(key) < fields.FileKeyBytes {
		return 0, false
	}
	switch key[0] {
	case fields.Xattr, fields.Backlink, fields.Entry, fields.Inode, fields.Extent:
		return binary.BigEndian.Uint64(key[inoAt:]), true
	}
	return 0, false
}

// withIno returns a copy of a key that belongs to another inode.
func withIno(key []byte, ino uint64) []byte {
	key = bytes.Clone(key)
	binary.BigEndian.PutUint64(key[inoAt:], ino)
	return key
}

func oldPrefix(key []byte) []byte {
	return append(append(make([]byte, 0, 1+len(key)+numberBytes), fields.OldValue), key...)
}

// oldKey sorts by key, and then by snapshot. That holds for the names of attributes too, since
// they have no zero byte and a number starts with one.
func oldKey(key []byte, n Number) []byte { return appendNumber(oldPrefix(key), n) }

// pastOld comes after every old value of a key, and before those of the next.
func pastOld(key []byte) []byte { return append(oldPrefix(key), 1) }

func splitOldKey(old []byte) (key []byte, n Number, ok bool) {
	if len(old) < 1+fields.FileKeyBytes+numberBytes {
		return nil, 0, false
	}
	end := len(old) - numberBytes
	key, n = old[1:end:end], binary.BigEndian.Uint32(old[end:])
	ino, kept := fileOf(key)
	return key, n, kept && ino <= fields.MaxFile && n > 0 && n <= fields.MaxSnapshot
}

// An old value starts with a byte that says whether the record existed.
func encodeOld(value []byte, existed bool) []byte {
	return append([]byte{byte(fields.FlagIf(existed, 1))}, value...)
}

func decodeOld(old []byte) (value []byte, existed bool) {
	if len(old) == 0 || old[0] == 0 {
		return nil, false
	}
	return old[1:], true
}

// Item is the key of a file's record, in a form that sorts by file first: the inode, the kind,
// and the rest of the key.
type Item []byte

// ItemOf returns an Item that comes just before all of an inode's.
func ItemOf(ino uint64) Item { return binary.BigEndian.AppendUint64(make(Item, 0, 9), ino) }

func itemFor(key []byte) Item {
	return slices.Concat(key[inoAt:fields.FileKeyBytes], key[:1], key[fields.FileKeyBytes:])
}

const leastItemBytes = 9

// Ino returns the item's inode.
func (i Item) Ino() uint64 { return binary.BigEndian.Uint64(i) }

// Kind returns the first byte of its key.
func (i Item) Kind() byte { return i[8] }

// Rest returns what follows the inode in its key.
func (i Item) Rest() []byte { return i[leastItemBytes:] }

func (i Item) key() []byte { return append(fields.FileKey(i.Kind(), i.Ino()), i.Rest()...) }

func listPrefix(n Number) []byte { return appendNumber([]byte{fields.Changed}, n) }

const listPrefixBytes = 1 + numberBytes

func listKey(n Number, key []byte) []byte { return append(listPrefix(n), itemFor(key)...) }
