package metadata

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/fields"
)

// inScratchTx runs fn in an update of an empty store.
func inScratchTx(t *testing.T, fn func(tx *Tx)) {
	t.Helper()
	s, err := Open(Options{Manual: true})
	noError(t, err)
	noError(t, s.Update(func(tx *Tx) error {
		fn(tx)
		return nil
	}))
	noError(t, s.Close())
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const (
	modelFiles     = 3
	modelFileBytes = 96
	modelSegments  = 3
)

// extentModel knows where each byte of each file lies. A hole has no length.
type extentModel struct {
	t     *testing.T
	tx    *Tx
	rng   *rand.Rand
	files [modelFiles + 1][modelFileBytes]Span
	ends  [modelSegments]int64
	// seen holds owners as they once were, as a slow compaction would.
	seen []Owner
}

func (m *extentModel) allocate(length int64) (spans []Span) {
	for length > 0 {
		s, n := m.rng.IntN(modelSegments), min(length, 1+m.rng.Int64N(40))
		spans = append(spans, Span{SegmentID(s), m.ends[s], n})
		m.ends[s] += n
		length -= n
	}
	return spans
}

func eachByte(extents []Extent, fn func(at int64, where Span)) {
	for _, e := range extents {
		for i := range e.Span.Length {
			fn(e.FileOffset+i, Span{e.Span.Segment, e.Span.Offset + i, 1})
		}
	}
}

func (m *extentModel) inode(ino Ino) Inode {
	in, _, err := m.tx.Inode(ino)
	noError(m.t, err)
	return in
}

func (m *extentModel) randomRange() Range {
	start := m.rng.Int64N(modelFileBytes)
	return Range{start, start + 1 + m.rng.Int64N(min(modelFileBytes-start, 2<<m.rng.IntN(7)))}
}

func (m *extentModel) step() {
	ino, r := Ino(1+m.rng.IntN(modelFiles)), m.randomRange()
	var extents []Extent
	switch choice := m.rng.IntN(10); {
	case choice < 5:
		extents = LayOut(r.Start, m.allocate(r.End-r.Start))
	case choice < 7:
		source := m.inode(Ino(1 + m.rng.IntN(modelFiles)))
		var err error
		extents, _, err = m.tx.Extents(&source, r, math.MaxInt)
		noError(m.t, err)
	case choice < 9 && len(m.seen) > 0:
		o := m.seen[m.rng.IntN(len(m.seen))]
		to := m.allocate(o.Span.Length)
		noError(m.t, m.tx.Relocate(o, to))
		eachByte(LayOut(o.FileOffset, to), func(at int64, where Span) {
			if m.files[o.Ino][at] == (Span{o.Span.Segment, o.Span.Offset + at - o.FileOffset, 1}) {
				m.files[o.Ino][at] = where
			}
		})
		return
	}
	in := m.inode(ino)
	noError(m.t, m.tx.Remap(&in, r, extents))
	m.tx.PutInode(&in)
	clear(m.files[ino][r.Start:r.End])
	eachByte(extents, func(at int64, where Span) { m.files[ino][at] = where })
}

// checkFile compares one file with the model, and returns its extents.
func (m *extentModel) checkFile(ino Ino) []Extent {
	in := m.inode(ino)
	all, _, err := m.tx.Extents(&in, Range{End: math.MaxInt64}, math.MaxInt)
	noError(m.t, err)
	var got [modelFileBytes]Span
	var mapped int64
	eachByte(all, func(at int64, where Span) { got[at], mapped = where, mapped+1 })
	if got != m.files[ino] || mapped != in.MappedBytes {
		m.t.Fatalf("inode %d counts %d bytes and has %v, want %v", ino, in.MappedBytes, all, m.files[ino])
	}
	for i := 1; i < len(all); i++ {
		if all[i-1].End() == all[i].FileOffset && all[i-1].inLineWith(all[i]) {
			m.t.Fatalf("%v and %v were not merged", all[i-1], all[i])
		}
	}
	r := m.randomRange()
	part, _, err := m.tx.Extents(&in, r, math.MaxInt)
	if want := clipAll(all, r); err != nil || !slices.Equal(part, want) {
		m.t.Fatalf("%v has %v, %v; want %v", r, part, err, want)
	}
	return all
}

func (m *extentModel) check() {
	want, wantUsages := map[Owner]bool{}, map[SegmentID]Usage{}
	for ino := Ino(1); ino <= modelFiles; ino++ {
		for _, e := range m.checkFile(ino) {
			want[Owner{ino, e.FileOffset, e.Span}] = true
			wantUsages[e.Span.Segment] = Usage{Bytes: wantUsages[e.Span.Segment].Bytes + e.Span.Length}
		}
	}
	got := map[Owner]bool{}
	for s := range SegmentID(modelSegments) {
		for after := (*Owner)(nil); ; {
			page, err := m.tx.Owners(s, after, 4)
			noError(m.t, err)
			if len(page) == 0 {
				break
			}
			for _, o := range page {
				got[o] = true
			}
			after = &page[len(page)-1]
			m.seen = append(m.seen[max(0, len(m.seen)-50):], page[0])
		}
	}
	usages, err := m.tx.Usages()
	if err != nil || !maps.Equal(got, want) || !maps.Equal(usages, wantUsages) {
		m.t.Fatalf("owners %v, want %v; usages %v, want %v; %v", got, want, usages, wantUsages, err)
	}
}

func TestExtentsOwnersAndUsageFollowAModel(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			inScratchTx(t, func(tx *Tx) {
				m := extentModel{t: t, tx: tx, rng: rand.New(rand.NewPCG(seed, 0))}
				for ino := Ino(1); ino <= modelFiles; ino++ {
					tx.PutInode(&Inode{Attr: Attr{Ino: ino, Mode: syscall.S_IFREG}})
				}
				for range 300 {
					m.step()
					m.check()
				}
			})
		})
	}
}

func TestASegmentStaysSharedWhileItsOnlyExtentIsRewritten(t *testing.T) {
	inScratchTx(t, func(tx *Tx) {
		in := Inode{Attr: Attr{Ino: 2, Mode: syscall.S_IFREG}}
		noError(t, tx.Remap(&in, Range{0, 10}, LayOut(0, []Span{{7, 0, 10}})))
		noError(t, tx.MarkShared(7))
		noError(t, tx.Remap(&in, Range{0, 4}, nil))
		if u, err := tx.Usage(7); err != nil || u != (Usage{Bytes: 6, Shared: true}) {
			t.Fatalf("usage is %+v, %v", u, err)
		}
	})
}

func TestAnUnknownEncodingIsRefusedByName(t *testing.T) {
	_, err := decodeExtent(extentKey(2, 10), fields.AppendNumbers(nil, 3, 10, 1, 0))
	if err == nil || !strings.Contains(err.Error(), "unknown encoding 3") {
		t.Fatalf("got %v", err)
	}
}

func TestNamesWithOneHashKeepDistinctStableCookies(t *testing.T) {
	inScratchTx(t, func(tx *Tx) {
		const bucket = 5 << slotBits
		dir := Inode{Attr: Attr{Ino: 2, Mode: syscall.S_IFDIR}}
		add := func(name string) error {
			_, err := tx.setEntry(&dir, bucket, Entry{Name: name, Ino: 3, Type: syscall.S_IFREG})
			return err
		}
		for i := range bucketSlots {
			noError(t, add(fmt.Sprint(i)))
		}
		if add("one too many") == nil {
			t.Fatal("a full bucket took another name")
		}
		_, _, err := tx.removeEntry(&dir, bucket, "7")
		noError(t, err)
		noError(t, add("seven"))
		for i := range int64(bucketSlots) {
			want := Entry{Name: fmt.Sprint(i), Ino: 3, Type: syscall.S_IFREG, Cookie: bucket + i}
			if i == 7 {
				want.Name = "seven"
			}
			if page, err := tx.Entries(&dir, bucket+i-1, 1); err != nil || !slices.Equal(page, []Entry{want}) {
				t.Fatalf("got %v, %v; want %v", page, err, want)
			}
		}
	})
}
