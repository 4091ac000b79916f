package index

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// pageBytes is the usual size of a page. A scattered change costs a whole one.
	pageBytes    = 4 << 10
	maxPageBytes = 1 << 20
	refBytes     = 16

	minCacheBytes, maxCacheBytes = 24 << 20, 64 << 20
)

// cacheBytesFor leaves room for thrice the pages above the leaves, which are about
// a hundredth of the records. A lookup then reads one page at any size.
func cacheBytesFor(recordBytes int64) int {
	return int(min(max(minCacheBytes, recordBytes/32), maxCacheBytes))
}

var (
	le         = binary.LittleEndian
	errBadPage = errors.New("a page is malformed")
)

// ref names a page and vouches for its stored bytes. The zero ref is no page.
type ref struct{ id, sum uint64 }

func (r ref) encode(p []byte) []byte { return le.AppendUint64(le.AppendUint64(p, r.id), r.sum) }

func refOf(p []byte) ref { return ref{le.Uint64(p), le.Uint64(p[8:])} }

// page is a sorted run of entries, never empty and, once shared, never changed. A leaf's are
// records. In any other, each has a child's first key and its ref.
type page struct {
	raw    []byte
	starts []uint32
}

func (p *page) add(c journal.Change) {
	p.starts = append(p.starts, uint32(len(p.raw)))
	p.raw = journal.AppendChange(p.raw, c)
}

// addFrom appends another page's entries from first up to end.
func (p *page) addFrom(other *page, first, end int) {
	shift, had := uint32(len(p.raw)-other.offset(first)), len(p.starts)
	p.raw = append(p.raw, other.raw[other.offset(first):other.offset(end)]...)
	p.starts = append(p.starts, other.starts[first:end]...)
	for i := had; i < len(p.starts); i++ {
		p.starts[i] += shift
	}
}

// parse replaces the entries, in the memory that they had if that is enough.
func (p *page) parse(stored []byte) error {
	n, err := s2.DecodedLen(stored)
	if err != nil || n == 0 || n > maxPageBytes {
		return errBadPage
	}
	if p.raw, err = s2.Decode(p.raw[:cap(p.raw)], stored); err != nil {
		return errBadPage
	}
	starts := make([]uint32, 0, pageBytes/16)
	for at := 0; at < len(p.raw); at += n {
		if n = entryBytes(p.raw[at:]); n == 0 {
			return errBadPage
		}
		starts = append(starts, uint32(at))
	}
	p.starts = append(p.starts[:0], starts...)
	return nil
}

// entryBytes is the length of the entry at the start of b, or 0 if that is not whole.
func entryBytes(b []byte) int {
	if len(b) >= 2 && b[0]|b[1] < 0x80 && b[1] > 0 { // both lengths take one byte, as nearly all do
		if n := 1 + int(b[0]) + int(b[1]); n <= len(b) {
			return n
		}
	}
	_, n := journal.CutChange(b)
	return n
}

// offset is where an entry starts, or after the last, where that ends.
func (p *page) offset(i int) int {
	if i == len(p.starts) {
		return len(p.raw)
	}
	return int(p.starts[i])
}

func (p *page) entry(i int) journal.Change {
	e, _ := journal.CutChange(p.raw[p.starts[i]:])
	return e
}

func (p *page) key(i int) []byte {
	b := p.raw[p.starts[i]:]
	if b[0]|b[1] < 0x80 {
		return b[2 : 2+int(b[0])]
	}
	return p.entry(i).Key
}

// search returns the first entry at or after key.
func (p *page) search(key []byte) (i int, exact bool) {
	low, high := 0, len(p.starts)
	for low < high {
		mid := (low + high) / 2
		switch order := bytes.Compare(p.key(mid), key); {
		case order == 0:
			return mid, true
		case order < 0:
			low = mid + 1
		default:
			high = mid
		}
	}
	return low, false
}

// childFor returns the entry whose child would hold key.
func (p *page) childFor(key []byte) int {
	i, exact := p.search(key)
	if exact || i == 0 {
		return i
	}
	return i - 1
}

func (p *page) child(i int) ref { return refOf(p.entry(i).Value) }

func (p *page) memoryBytes() int { return cap(p.raw) + 4*cap(p.starts) + 96 }
