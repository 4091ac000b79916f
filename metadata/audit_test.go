package metadata

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

const auditedFiles, auditedBytes = 4, 2000

// scatter maps one byte of a file, so that it merges with no neighbour.
func scatter(tx *Tx, ino Ino, at int64, id SegmentID) error {
	in, _, err := tx.Inode(ino)
	if in.Ino, in.Mode = ino, syscall.S_IFREG; err == nil {
		err = tx.Remap(&in, Range{at, at + 1}, []Extent{{at, Span{id, 2 * at, 1}}})
	}
	tx.PutInode(&in)
	return err
}

// scatteredStore has segments with many pages of references.
func scatteredStore(t *testing.T) *Store {
	s, err := Open(Options{Manual: true})
	noError(t, err)
	t.Cleanup(func() { noError(t, s.Close()) })
	noError(t, s.Update(func(tx *Tx) error {
		for i := range int64(auditedFiles * auditedBytes) {
			noError(t, scatter(tx, Ino(1+i%auditedFiles), i/auditedFiles, SegmentID(1+i%3)))
		}
		return nil
	}))
	return s
}

func runAudit(t *testing.T, s *Store) *Audit {
	a := s.NewAudit(func(SegmentID) (int64, bool) { return math.MaxInt64, true }, true)
	for done := false; !done; {
		var err error
		done, err = a.Step()
		noError(t, err)
	}
	return a
}

func TestAnAuditFindsNothingWrongWithFilesThatChangeUnderIt(t *testing.T) {
	s := scatteredStore(t)
	var stop atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop.Store(true)
	writer.Go(func() {
		for random := rand.New(rand.NewPCG(1, 1)); !stop.Load(); {
			if err := s.Update(func(tx *Tx) error {
				return scatter(tx, Ino(1+random.IntN(auditedFiles)), random.Int64N(auditedBytes), SegmentID(1+random.IntN(3)))
			}); err != nil {
				t.Error(err)
			}
		}
	})
	for range 3 {
		if a := runAudit(t, s); a.Mended > 0 || len(a.flawed) > 0 || len(a.Flawed) > 0 {
			t.Fatalf("the audit mended %d records, and lists %v", a.Mended, a.flawed)
		}
	}
}

func TestAnAuditMendsCountersAndReferencesOnEveryPage(t *testing.T) {
	s := scatteredStore(t)
	noError(t, s.Update(func(tx *Tx) error {
		owners, err := tx.Owners(2, nil, auditedFiles*auditedBytes)
		for i := 0; i < 4; i++ {
			o := owners[i*(engine.PageRecords+1)]
			tx.delete(Extent{o.FileOffset, o.Span}.reference(o.Ino).Key())
		}
		tx.put(segmentKey(fields.Usage, 3), []byte{1, 0})
		tx.put(segmentKey(fields.Usage, 9), []byte{1, 0})
		return err
	}))
	if first, second := runAudit(t, s), runAudit(t, s); first.Mended != 6 || second.Mended != 0 || len(second.flawed) > 0 {
		t.Fatalf("the audits mended %d records and then %d", first.Mended, second.Mended)
	}
}

func FuzzFlawedFiles(f *testing.F) {
	f.Add([]byte{1, 0, 9})
	f.Add([]byte{0x80})
	f.Fuzz(func(t *testing.T, value []byte) {
		inScratchTx(t, func(tx *Tx) {
			tx.put(fields.ConfigKey(fields.ConfigFlawed), value[:min(len(value), engine.MaxValueBytes)])
			_, _, err := tx.FlawedFiles()
			noError(t, err)
		})
	})
}
