package metadata

import (
	"math"
	"slices"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/fields"
)

// Whatever a decoder accepts must come back the same from its encoder.

func FuzzInode(f *testing.F) {
	times := Attr{Atime: Time{math.MinInt64, 1}, Mtime: Time{math.MaxInt64, 999_999_999}, Ctime: Time{-1, 5}}
	for _, kind := range []uint32{syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFLNK, syscall.S_IFCHR} {
		times.Mode = kind | 0o4755
		f.Add(encodeInode(&Inode{Attr: times, Target: "a/b", Entries: 3, inline: Extent{5, Span{1, 2, 3}}}))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		in, err := decodeInode(9, value)
		if err != nil {
			return
		}
		if again, err := decodeInode(9, encodeInode(&in)); err != nil || again != in {
			t.Fatalf("%+v came back as %+v, %v", in, again, err)
		}
	})
}

func FuzzBucket(f *testing.F) {
	f.Add(encodeBucket([]Entry{{"a", 2, syscall.S_IFREG, 256}, {"\xff", 3, syscall.S_IFSOCK, 300}}))
	f.Add(fields.AppendNumbers(nil, 0, 2, 8, math.MaxUint64))
	f.Fuzz(func(t *testing.T, value []byte) {
		entries, err := decodeBucket(nil, 256, value)
		if err != nil || len(entries) == 0 {
			return
		}
		if again, err := decodeBucket(nil, 256, encodeBucket(entries)); err != nil || !slices.Equal(again, entries) {
			t.Fatalf("%v came back as %v, %v", entries, again, err)
		}
	})
}

func FuzzExtent(f *testing.F) {
	f.Add(extentKey(2, 8), appendExtent(nil, Extent{5, Span{1, 2, 3}}))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		e, err := decodeExtent(key, value)
		if err != nil {
			return
		}
		again, err := decodeExtent(extentKey(2, e.End()), appendExtent(nil, e))
		if err != nil || again != e || e.FileOffset < 0 || e.Span.Offset+e.Span.Length <= 0 {
			t.Fatalf("%v came back as %v, %v", e, again, err)
		}
	})
}
