package index

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/klauspost/compress/s2"

	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// pageBytes is the size at which a page splits.
	pageBytes    = 8 << 10
	maxPageBytes = 1 << 20
	refBytes     = 16

	minCacheBytes, maxCacheBytes = 24 << 20, 64 << 20
)

// cacheBytesFor leaves room for several times the pages above the leaves, which are about
// a two-hundredth of the records. A lookup then reads one page at any size.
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

// page is a sorted run of entries, never empty and never changed. A leaf's are
// records. In any other, each has a child's first key and its ref.
type page struct {
	raw    []byte
	starts []uint32
}

func newPage(entries []journal.Change, size int) *page {
	p := &page{raw: make([]byte, 0, size+size/64+8), starts: make([]uint32, len(entries))}
	for i, e := range entries {
		p.starts[i] = uint32(len(p.raw))
		p.raw = journal.AppendChange(p.raw, e)
	}
	return p
}

func parsePage(stored []byte) (*page, error) {
	if n, err := s2.DecodedLen(stored); err != nil || n == 0 || n > maxPageBytes {
		return nil, errBadPage
	}
	raw, err := s2.Decode(nil, stored)
	if err != nil {
		return nil, errBadPage
	}
	p := &page{raw: raw, starts: make([]uint32, 0, min(len(raw), pageBytes)/32)}
	for at := 0; at < len(raw); {
		_, n := journal.CutChange(raw[at:])
		if n == 0 {
			return nil, errBadPage
		}
		p.starts = append(p.starts, uint32(at))
		at += n
	}
	return p, nil
}

func (p *page) entry(i int) journal.Change {
	e, _ := journal.CutChange(p.raw[p.starts[i]:])
	return e
}

func (p *page) key(i int) []byte {
	b := p.raw[p.starts[i]:]
	if b[0]|b[1] < 0x80 { // both lengths take one byte, as nearly all do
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
