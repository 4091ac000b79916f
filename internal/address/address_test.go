package address_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

func eachSeed(t *testing.T, seeds uint64, fn func(*world)) {
	for seed := range seeds {
		t.Run(fmt.Sprintf("seed %d", seed), func(t *testing.T) { fn(aged(t, seed)) })
	}
}

func TestFilesKeepTheirBytesThroughClonesAndMoves(t *testing.T) {
	eachSeed(t, 60, func(w *world) {
		for range 40 {
			w.step()
			w.verify()
		}
		if a := w.audit(); a.Mended > 0 || len(a.Flawed)+len(a.Missing) > 0 {
			w.t.Fatalf("an audit found fault: %+v", a.Audit)
		}
		w.empty()
	})
}

func TestWhatIsInUseOfASegmentIsKnownExactly(t *testing.T) {
	eachSeed(t, 60, func(w *world) {
		for id := range w.segments {
			r := w.anyRange()
			live, want := map[int64]bool{}, map[metadata.Ino]bool{}
			w.eachByte(func(ino metadata.Ino, _ int64, at address.Place) {
				if at.Segment == id {
					if live[at.Offset] = true; at.Offset >= r.Start && at.Offset < r.End {
						want[ino] = true
					}
				}
			})
			got := map[metadata.Ino]bool{}
			w.ok(address.EachUser(w.records, id, []segment.Range{segment.Range(r)}, func(r address.Reference) bool {
				got[metadata.Ino(r.File)] = true
				return true
			}))
			if !maps.Equal(got, want) {
				w.t.Fatalf("%v of segment %v is used by %v, want %v", r, id, got, want)
			}
			if v := w.vacant(id, 0); v.ByCounter != (len(live) == 0) || len(live) == 0 && !v.ByRecords {
				w.t.Fatalf("segment %v has %d live bytes, and is %+v", id, len(live), v)
			}
			if u := w.usage(id); u.LiveBytes() < int64(len(live)) || !u.Shared && u.LiveBytes() != int64(len(live)) {
				w.t.Fatalf("segment %v has %d live bytes, and the counter %+v", id, len(live), u)
			}
		}
	})
}

func TestMovingChangesNoFileAndReadsNoClone(t *testing.T) {
	w := newWorld(t, 1)
	w.write(1, metadata.Range{End: 10})
	for at := range int64(fileBytes) {
		w.clone(1, metadata.Range{End: 1}, 2, at, false)
	}
	w.write(1, metadata.Range{Start: 10, End: 20})
	before := w.all('i', 'r', 'x')
	if w.count(1) {
		t.Fatal("counting had to read every reference")
	}
	w.move(1, 0, func() {})
	w.verify()
	same := func(a, b engine.Record) bool { return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) }
	if runs := w.all('d'); !slices.EqualFunc(before, w.all('i', 'r', 'x'), same) || len(runs) != 2 || len(w.segments[2]) != 20 {
		t.Fatalf("moving changed a file, or left %d runs and %d bytes", len(runs), len(w.segments[2]))
	}
}

// harms each make one record wrong.
var harms = map[string]func(tx *engine.Tx, r engine.Record){
	"missing":   func(tx *engine.Tx, r engine.Record) { tx.Delete(r.Key) },
	"malformed": func(tx *engine.Tx, r engine.Record) { tx.Put(r.Key, []byte{0x80}) },
	"last field halved": func(tx *engine.Tx, r engine.Record) {
		tx.Put(r.Key, withLast(r.Value, func(n uint64) uint64 { return n / 2 }))
	},
	"last field raised": func(tx *engine.Tx, r engine.Record) {
		tx.Put(r.Key, withLast(r.Value, func(n uint64) uint64 { return n + 1 }))
	},
}

func withLast(value []byte, change func(uint64) uint64) (changed []byte) {
	for len(value) > 0 {
		n, size := binary.Uvarint(value)
		if value = value[size:]; len(value) == 0 {
			n = change(n)
		}
		changed = binary.AppendUvarint(changed, n)
	}
	return changed
}

func (w *world) harm(kind byte, harm func(*engine.Tx, engine.Record)) {
	if records := w.all(kind); len(records) > 0 {
		victim := records[w.random.IntN(len(records))]
		w.ok(w.records.Update(func(tx *engine.Tx) error {
			harm(tx, victim)
			return nil
		}))
	}
}

func TestAnAuditMendsAnyOneRecordAndNoSegmentInUseIsEverVacant(t *testing.T) {
	for _, kind := range []byte("dpru") {
		for name, harm := range harms {
			t.Run(fmt.Sprintf("%c %s", kind, name), func(t *testing.T) {
				eachSeed(t, 12, func(w *world) {
					inUse := map[segment.ID]bool{}
					w.eachByte(func(_ metadata.Ino, _ int64, at address.Place) { inUse[at.Segment] = true })
					w.harm(kind, harm)
					for id := range inUse {
						if v := w.vacant(id, 0); v.ByCounter && v.ByRecords {
							w.t.Fatalf("segment %v is in use, and would be freed", id)
						}
					}
					w.audit()
					if a := w.audit(); a.Mended > 0 || len(a.Flawed)+len(a.Missing) > 0 {
						w.t.Fatalf("a second audit found fault: %+v", a.Audit)
					}
					for range 10 {
						w.verify()
						w.step()
					}
					w.empty()
				})
			})
		}
	}
}

func TestACountThatIsTooLowLosesNoBytesOfAClone(t *testing.T) {
	w := newWorld(t, 1)
	w.write(1, metadata.Range{End: 50})
	w.clone(1, metadata.Range{End: 50}, 2, 0, false)
	w.move(1, 0, func() {})
	w.harm('d', harms["last field halved"])
	w.punch(1, metadata.Range{Start: 20, End: 30})
	w.punch(1, metadata.Range{End: 50})
	w.verify()
	w.audit()
	w.empty()
}

func TestARunAndAPlaceThatContradictEachOtherBothStay(t *testing.T) {
	w := newWorld(t, 1)
	w.write(1, metadata.Range{End: 50})
	w.move(1, 0, func() {})
	w.open++
	w.write(2, metadata.Range{End: 50})
	w.harm('d', func(tx *engine.Tx, r engine.Record) { tx.Put(r.Key, []byte{50, 0, 50, 3, 0, 1}) })
	for range 2 {
		a := w.audit()
		var files []metadata.Ino
		w.ok(w.store.View(func(tx *metadata.Tx) (err error) {
			files, _, err = tx.FlawedFiles()
			return err
		}))
		if v := w.vacant(2, 0); !a.Flawed[2] || v.ByCounter || v.ByRecords || !slices.Equal(files, []metadata.Ino{1}) {
			t.Fatalf("the true place is %+v, and the flawed files are %v", v, files)
		}
	}
	w.punch(1, metadata.Range{End: 50})
	w.audit()
	w.empty()
}

func TestASalvageNeedsOnlyOneRecordOfEachPlaceHoweverOldTheOthers(t *testing.T) {
	eachSeed(t, 40, func(w *world) {
		old := w.all('d', 'p', 'u')
		for range 10 {
			w.step()
		}
		lost := w.all("dp"[w.random.IntN(2)], 'u')
		w.ok(w.records.Update(func(tx *engine.Tx) error {
			for _, r := range lost {
				tx.Delete(r.Key)
			}
			for _, r := range old {
				if !tx.Has(r.Key) {
					tx.Put(r.Key, r.Value)
				}
			}
			w.ok(address.SalvageRuns(tx, func(p address.Place) bool { return p.End() <= int64(len(w.segments[p.Segment])) }))
			w.ok(address.SalvageCounts(tx))
			return address.SalvageCounters(tx)
		}))
		w.verify()
		if a := w.audit(); a.Mended > 0 || len(a.Flawed)+len(a.Missing) > 0 {
			w.t.Fatalf("an audit found fault: %+v", a.Audit)
		}
		w.empty()
	})
}
