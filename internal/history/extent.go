package history

import (
	"bytes"
	"encoding/binary"
	"math"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// A regular file's inode ends with its inline extent. These count the numbers before its
// mode, and before that extent's end.
const numbersBeforeMode, numbersBeforeInline = 1, 18

// extentIn finds the extent in the value of an inode or of an extent, and how many bytes
// precede the extent's own fields. The reference has no length if there is none.
func extentIn(key, value []byte) (ref address.Reference, at int) {
	var end uint64
	next := func() uint64 {
		n, size := binary.Uvarint(value[min(at, len(value)):])
		if at += size; size <= 0 {
			at = len(value) + 1
		}
		return n
	}
	switch {
	case key[0] == fields.Extent && len(key) == fields.FileKeyBytes+8:
		end = binary.BigEndian.Uint64(key[fields.FileKeyBytes:])
	case key[0] == fields.Inode:
		for i := range numbersBeforeInline {
			if n := next(); i == numbersBeforeMode && n&syscall.S_IFMT != syscall.S_IFREG {
				return ref, 0
			}
		}
		end = next()
	}
	if end == 0 || end > math.MaxInt64 || at > len(value) {
		return ref, 0
	}
	r := fields.NewReader(value[at:])
	r.UpTo(0)
	length := int64(r.UpTo(end))
	span := address.Span{Segment: segment.ID(r.Uint64()), Offset: int64(r.UpTo(uint64(math.MaxInt64 - length))), Length: length}
	if r.Finish("an extent") != nil {
		return ref, 0
	}
	ino, _ := fileOf(key)
	return address.Reference{Address: span, File: ino, FileOffset: int64(end) - length}, at
}

// referenceOf returns the reference that an old value has. It has no length if there is none.
func referenceOf(key []byte, n Number, old []byte) address.Reference {
	value, _ := decodeOld(old)
	ref, _ := extentIn(key, value)
	ref.File = fields.InSnapshot(n, ref.File)
	return ref
}

// withExtent returns an old value with another extent that ends where its own does.
func withExtent(key, old []byte, s address.Span) []byte {
	value, _ := decodeOld(old)
	_, at := extentIn(key, value)
	return fields.AppendNumbers(encodeOld(value[:at], true), 0, uint64(s.Length), uint64(s.Segment), uint64(s.Offset))
}

// Backing returns the length of the saved extent that a snapshot's reference stands for, or
// zero. A failure of the index spoils the transaction.
func Backing(tx *engine.Tx, r address.Reference) int64 {
	n, ino := fields.SplitIno(r.File)
	for _, key := range [][]byte{fields.FileKey(fields.Inode, ino), fields.FileKey(fields.Extent, ino, uint64(r.FileOffset+r.Address.Length))} {
		old, _, _ := tx.Get(oldKey(key, n))
		if saved := referenceOf(key, n, old); saved.Address.Length > 0 && bytes.Equal(saved.Key(), r.Key()) {
			return saved.Address.Length
		}
	}
	return 0
}

// Maps returns the range of its file that the extent in an inode's or an extent's record maps, if any.
func Maps(tx *engine.Tx, key []byte) (start, end int64, err error) {
	value, _, err := Read(tx, key)
	ref, _ := extentIn(key, value)
	return ref.FileOffset, ref.FileOffset + ref.Address.Length, err
}
