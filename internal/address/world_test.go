package address_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	fileCount, fileBytes = 5, 120
	segmentBytes         = 150
)

// world is a few files over segments in memory, beside what the files should hold.
type world struct {
	t        *testing.T
	random   *rand.Rand
	store    *metadata.Store
	records  *engine.Store
	segments map[segment.ID][]byte
	open     segment.ID
	// files has zeros for holes, which no write puts there.
	files [fileCount + 1][fileBytes]byte
}

func newWorld(t *testing.T, seed uint64) *world {
	store, err := metadata.Open(metadata.Options{Manual: true})
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), store: store, records: (*engine.Store)(store), segments: map[segment.ID][]byte{}, open: 1}
	w.ok(err)
	t.Cleanup(func() { w.ok(store.Close()) })
	return w
}

func (w *world) ok(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) append(p []byte) (spans []metadata.Span) {
	for len(p) > 0 {
		if len(w.segments[w.open]) == segmentBytes {
			w.open++
		}
		at := len(w.segments[w.open])
		n := min(len(p), segmentBytes-at)
		spans = append(spans, metadata.Span{Segment: w.open, Offset: int64(at), Length: int64(n)})
		w.segments[w.open], p = append(w.segments[w.open], p[:n]...), p[n:]
	}
	return spans
}

func (w *world) inode(tx *metadata.Tx, ino metadata.Ino) *metadata.Inode {
	in, _, err := tx.Inode(ino)
	w.ok(err)
	in.Ino, in.Mode = ino, syscall.S_IFREG
	return &in
}

// remap goes in steps of two pieces, as the tree does in larger ones.
func (w *world) remap(ino metadata.Ino, r metadata.Range, extents []metadata.Extent) {
	w.ok(w.store.Update(func(tx *metadata.Tx) error {
		in := w.inode(tx, ino)
		for rest := r; !rest.Empty(); {
			var left []metadata.Extent
			for _, e := range extents {
				if part, ok := e.Clip(rest); ok {
					left = append(left, part)
				}
			}
			var err error
			if rest.Start, err = tx.RemapFront(in, rest, left, 2); err != nil {
				return err
			}
		}
		tx.PutInode(in)
		return nil
	}))
}

func (w *world) write(ino metadata.Ino, r metadata.Range) {
	p := w.files[ino][r.Start:r.End]
	for i := range p {
		p[i] = byte(1 + w.random.IntN(255))
	}
	w.remap(ino, r, metadata.LayOut(r.Start, w.append(p)))
}

func (w *world) punch(ino metadata.Ino, r metadata.Range) {
	clear(w.files[ino][r.Start:r.End])
	w.remap(ino, r, nil)
}

// clone is between different files. With format1 it goes as that release's did.
func (w *world) clone(from metadata.Ino, r metadata.Range, to metadata.Ino, at int64, format1 bool) {
	var extents []metadata.Extent
	w.ok(w.store.Update(func(tx *metadata.Tx) error {
		var wholes []metadata.Extent
		w.ok(tx.EachExtent(w.inode(tx, from), r, func(e metadata.Extent) bool {
			wholes = append(wholes, e)
			return true
		}))
		extents = nil
		for _, whole := range wholes {
			e, _ := whole.Clip(r)
			if format1 {
				address.MarkShared((*engine.Tx)(tx), e.Span.Segment)
			} else {
				w.ok(address.Share((*engine.Tx)(tx), address.Span(e.Span), address.Span(whole.Span)))
			}
			e.FileOffset += at - r.Start
			extents = append(extents, e)
		}
		return nil
	}))
	copy(w.files[to][at:], w.files[from][r.Start:r.End])
	w.remap(to, metadata.Range{Start: at, End: at + r.End - r.Start}, extents)
}

func (w *world) usage(id segment.ID) (u address.Usage) {
	w.ok(w.records.View(func(tx *engine.Tx) (err error) {
		u, err = address.UsageOf(tx, id)
		return err
	}))
	return u
}

// count reports whether it had to read every reference.
func (w *world) count(id segment.ID) (recounted bool) {
	for next, more := int64(0), !w.usage(id).Shared; more; {
		from := next
		w.ok(w.records.Update(func(tx *engine.Tx) (err error) {
			var refs []address.Reference
			refs, next, more, err = address.Uncounted(tx, id, from)
			for _, r := range refs {
				w.ok(address.Count(tx, r.Address))
			}
			return err
		}))
	}
	if recounted = w.usage(id).Uncounted() != 0; recounted {
		w.ok(address.Recount(w.records, w.records.Update, id))
	}
	return recounted
}

// move empties a segment from an offset on, and lets meanwhile happen between copying and moving.
func (w *world) move(id segment.ID, from int64, meanwhile func()) {
	if id == w.open {
		w.open++
	}
	w.count(id)
	var pieces []address.Piece
	w.ok(w.records.View(func(tx *engine.Tx) (err error) {
		pieces, err = address.Placed(tx, id, 0)
		return err
	}))
	var copies []address.Copy
	for _, p := range pieces {
		if p, ok := p.Within(segment.Range{Start: from, End: math.MaxInt64}); ok {
			at := p.Place.Offset
			for _, to := range w.append(w.segments[id][at:p.Place.End()]) {
				part, _ := p.Within(segment.Range{Start: at, End: at + to.Length})
				copies, at = append(copies, address.Copy{Of: part, To: address.Place(to)}), at+to.Length
			}
		}
	}
	meanwhile()
	w.ok(w.records.Update(func(tx *engine.Tx) error { return address.Move(tx, copies) }))
	if v := w.vacant(id, from); !v.ByCounter || !v.ByRecords {
		w.t.Fatalf("segment %v was emptied from %d, and is %+v", id, from, v)
	}
	if w.segments[id] = w.segments[id][:min(from, int64(len(w.segments[id])))]; from == 0 {
		delete(w.segments, id)
	}
}

func (w *world) vacant(id segment.ID, from int64) address.Vacancy {
	v, err := address.Vacant(w.records, id, from)
	w.ok(err)
	return v
}

// eachByte calls fn with the place of every byte of every file.
func (w *world) eachByte(fn func(ino metadata.Ino, offset int64, at address.Place)) {
	w.ok(w.store.View(func(tx *metadata.Tx) error {
		for ino := metadata.Ino(1); ino <= fileCount; ino++ {
			w.ok(tx.EachExtent(w.inode(tx, ino), metadata.Range{End: fileBytes}, func(e metadata.Extent) bool {
				w.ok(address.Locate((*engine.Tx)(tx), address.Span(e.Span), func(p address.Piece) bool {
					for i := range p.Place.Length {
						fn(ino, e.FileOffset+p.Address.Offset-e.Span.Offset+i, address.Place{Segment: p.Place.Segment, Offset: p.Place.Offset + i, Length: 1})
					}
					return true
				}))
				return true
			}))
		}
		return nil
	}))
}

func (w *world) verify() {
	w.t.Helper()
	var got [fileCount + 1][fileBytes]byte
	w.eachByte(func(ino metadata.Ino, offset int64, at address.Place) {
		if stored := w.segments[at.Segment]; at.Offset < int64(len(stored)) {
			got[ino][offset] = stored[at.Offset]
		}
	})
	for ino := range got {
		if !bytes.Equal(got[ino][:], w.files[ino][:]) {
			w.t.Fatalf("file %d is\n%x, want\n%x", ino, got[ino], w.files[ino])
		}
	}
}

func (w *world) audit() *metadata.Audit {
	a := w.store.NewAudit(func(id segment.ID) (int64, bool) {
		stored, exists := w.segments[id]
		return int64(len(stored)), exists
	}, true)
	for done := false; !done; {
		var err error
		done, err = a.Step()
		w.ok(err)
	}
	return a
}

func (w *world) all(kinds ...byte) (records []engine.Record) {
	for _, kind := range kinds {
		w.ok(w.records.EachPage([]byte{kind}, func(page []engine.Record) (bool, error) {
			records = append(records, page...)
			return true, nil
		}))
	}
	return records
}

func (w *world) anyFile() metadata.Ino { return metadata.Ino(1 + w.random.IntN(fileCount)) }

func (w *world) anyRange() metadata.Range {
	start := w.random.Int64N(fileBytes)
	return metadata.Range{Start: start, End: start + 1 + w.random.Int64N(fileBytes-start)}
}

func (w *world) anySegment() segment.ID {
	for id := 1 + segment.ID(w.random.Uint64N(uint64(w.open))); id < w.open; id++ {
		if w.segments[id] != nil {
			return id
		}
	}
	return w.open
}

// changeFile does one thing that a program might.
func (w *world) changeFile(format1 bool) {
	ino, other, r := w.anyFile(), w.anyFile(), w.anyRange()
	switch choice := w.random.IntN(6); {
	case choice == 0:
		w.punch(ino, r)
	case choice <= 2 || ino == other:
		w.write(ino, r)
	case choice == 3:
		w.clone(ino, r, other, r.Start, format1)
	default:
		w.clone(ino, r, other, w.random.Int64N(fileBytes-(r.End-r.Start)+1), format1)
	}
}

// step changes a file, or now and then moves data while one changes.
func (w *world) step() {
	switch w.random.IntN(8) {
	case 0:
		w.move(w.anySegment(), 0, func() { w.changeFile(false) })
	case 1:
		w.move(w.anySegment(), 1+w.random.Int64N(segmentBytes), func() {})
	default:
		w.changeFile(false)
	}
}

// aged returns a world that began in format 1.
func aged(t *testing.T, seed uint64) *world {
	w := newWorld(t, seed)
	for range w.random.IntN(12) {
		w.changeFile(true)
	}
	w.open++
	for range 40 {
		w.step()
	}
	return w
}

// empty deletes every file, and demands that no record of an address is left.
func (w *world) empty() {
	w.t.Helper()
	for ino := metadata.Ino(1); ino <= fileCount; ino++ {
		w.punch(ino, metadata.Range{End: fileBytes})
		w.verify()
	}
	if left := w.all('d', 'p', 'r', 'u'); len(left) > 0 {
		w.t.Fatalf("records are left: %q", left)
	}
}
