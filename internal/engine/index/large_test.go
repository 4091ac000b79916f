package index

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// someMark is that of a first commit, with no holders and one epoch.
func someMark(t *testing.T) journal.Mark {
	var p []byte
	for _, word := range []uint64{1, 1, 1, 1, 0, 64, 0, 1, 1} {
		p = le.AppendUint64(p, word)
	}
	mark, err := journal.ParseMark(p)
	must(t, err)
	return mark
}

// grow saves further records, which take a page each, and returns how many there are.
func grow(t *testing.T, x *Index, records, bytes int) int {
	noise := rand.NewChaCha8([32]byte{})
	for ; bytes > 0; bytes -= 256 * pageBytes {
		changes := make([]journal.Change, 256)
		for i := range changes {
			changes[i] = journal.Change{Key: keyOf(uint64(records)), Value: make([]byte, pageBytes)}
			_, _ = noise.Read(changes[i].Value)
			records++
		}
		must(t, x.Apply(changes))
	}
	x.Save(someMark(t))
	return records
}

func closedIndex(t *testing.T, bytes int) (home string, records int) {
	x := New(t.TempDir(), disk.VolumeID{})
	records = grow(t, x, 0, bytes)
	home = x.storage.db.home.path
	must(t, x.Close())
	return home, records
}

func reopened(t *testing.T, home string) *Index {
	t.Helper()
	found := Open(filepath.Dir(home), disk.VolumeID{})
	if found.Index == nil {
		t.Fatal(found.Unusable)
	}
	t.Cleanup(func() { must(t, found.Index.Close()) })
	return found.Index
}

func tablesOf(t *testing.T, home string) []string {
	paths, err := filepath.Glob(filepath.Join(home, "*"+tableSuffix))
	must(t, err)
	return paths
}

func compacts(x *Index) bool { return x.storage.db.badger.Opts().NumCompactors > 0 }

func TestScatteredReadsLeaveLittleOfALargeIndexResident(t *testing.T) {
	const bytes = residentBytes * 3 / 2
	home, records := closedIndex(t, bytes)
	x, most := reopened(t, home), 0
	if n := len(tablesOf(t, home)); n > bytes/(2<<20) {
		t.Errorf("it has %d tables", n)
	}
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(records)[:records/3] {
		if value, _, err := x.Tree().Get(keyOf(uint64(i))); err != nil || len(value) != pageBytes {
			t.Fatalf("record %d has %d bytes: %v", i, len(value), err)
		}
		most = max(most, mappedBytes())
	}
	if most == 0 || most > residentBytes*5/4 {
		t.Errorf("up to %d MiB were resident", most>>20)
	}
}

func TestALargeIndexOpensAtOnceAfterACrashAndCompactsOnlyOnceItIsChecked(t *testing.T) {
	home, records := closedIndex(t, quickCheckBytes*5/4)
	crash := func() { must(t, os.WriteFile(filepath.Join(home, "99999"+logSuffix), nil, 0o600)) }
	crash()
	must(t, reopened(t, home).Close())

	x := reopened(t, home)
	db := x.storage.db
	if db.checking == nil {
		t.Fatal("an unmount made it forget the crash")
	}
	// The check is made to seem slow.
	outcome := db.checking
	db.checking = &checking{stop: outcome.stop}
	records = grow(t, x, records, (wakeTables+2)*memtableBytes)
	if compacts(x) {
		t.Fatal("it compacts before the check has ended")
	}
	db.checking = outcome
	<-outcome.done
	records = grow(t, x, records, 1)
	if _, err := os.Stat(filepath.Join(home, uncheckedName)); !compacts(x) || !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("it still waits for a check: %v", err)
	}
	found := 0
	must(t, x.Tree().Each(func(journal.Change) error { found++; return nil }))
	if found != records {
		t.Fatalf("%d records of %d are left", found, records)
	}
	must(t, x.Close())

	for _, path := range tablesOf(t, home) {
		p, err := os.ReadFile(path)
		must(t, err)
		if len(p) > 512<<10 {
			p[len(p)/2] ^= 1
			must(t, os.WriteFile(path, p, 0o600))
			break
		}
	}
	crash()
	x = reopened(t, home)
	<-x.storage.db.checking.done
	if err := x.Check(); !errors.Is(err, ErrDamaged) || compacts(x) {
		t.Errorf("with a bad block, got %v", err)
	}
}

func TestCompactorsRunOnlyWhileThereIsWorkAndReadersOutlastTheChange(t *testing.T) {
	x := New(t.TempDir(), disk.VolumeID{})
	defer func() { must(t, x.Close()) }()
	records := grow(t, x, 0, 1)
	if compacts(x) {
		t.Error("a small index compacts")
	}
	pinned, unpin := x.Pin()
	defer unpin()
	reading, stop := context.WithCancel(t.Context())
	defer stop()
	var readers errgroup.Group
	readers.Go(func() (err error) {
		for err == nil && reading.Err() == nil {
			err = pinned.Each(func(journal.Change) error { return nil })
		}
		return err
	})
	grow(t, x, records, (wakeTables+2)*memtableBytes)
	if must(t, x.Check()); !compacts(x) {
		t.Error("tables have piled up, and it does not compact")
	}
	// A check that finds a compaction at work puts the rest off.
	for tries := 0; compacts(x) && tries < 10_000; tries++ {
		x.storage.db.stirred = time.Now().Add(-restAfter)
		must(t, x.Check())
	}
	stop()
	if must(t, readers.Wait()); compacts(x) {
		t.Error("an idle index compacts")
	}
}

func TestAGlanceLooksAtFewTablesAndAWriteAtAll(t *testing.T) {
	home, _ := closedIndex(t, 48<<20)
	h, err := lockHome(home)
	must(t, err)
	db, err := openDatabase(h, resting) // no compaction changes the tables
	must(t, err)
	defer db.release()
	must(t, db.check())
	tables := tablesOf(t, home)
	if len(tables) <= tablesPerGlance {
		t.Fatalf("it has only %d tables", len(tables))
	}
	must(t, os.Chtimes(tables[len(tables)-1], time.Time{}, time.Unix(1, 0)))
	if db.write([]value{{id: 1}}) == nil {
		t.Error("it was written to with a table changed")
	}
	checks := 1
	for ; db.check() == nil && checks <= len(tables); checks++ {
	}
	if want := (len(tables) + tablesPerGlance - 1) / tablesPerGlance; checks != want {
		t.Errorf("the last of %d tables was found changed by check %d, not %d", len(tables), checks, want)
	}
}

func TestTheCacheGrowsWithTheRecordsUpToABound(t *testing.T) {
	for recordBytes, want := range map[int64]int{0: minCacheBytes, 1536 << 20: 48 << 20, 1 << 40: maxCacheBytes} {
		x := New("", disk.VolumeID{})
		x.setTree(Tree{index: x, bytes: recordBytes})
		for id := range uint64(100) {
			x.cache.Put(id, nil, 1<<20)
		}
		if got := x.cache.Bytes(); got > want || got < want-2<<20 {
			t.Errorf("with %d bytes of records it holds %d, not %d", recordBytes, got, want)
		}
	}
}

const someMappings = `7f00-7f10 rw-s 00000000 fe:00 12   /state/index/01/000007.sst
7f10-7f20 rw-s 00000000 fe:00 13   /copy /state/index/01/000007.sst
7f20-7f30 rw-s 00000000 fe:00 14   /state/index/01/000008.sst (deleted)
7f30-7f40 rw-s 00000000 fe:00 15   /state/index/01/00009.mem
7f40-7f50 rw-p 00000000 00:00 0
`

func TestOnlyTheHomesOwnTablesAreTrimmed(t *testing.T) {
	if got := parseMappings(someMappings, "/state/index/01"); len(got) != 1 || len(got[7]) != 1 || got[7][0] != (mapping{0x7f00, 0x7f10}) {
		t.Errorf("got %v", got)
	}
}

func FuzzMappings(f *testing.F) {
	f.Add(someMappings)
	f.Fuzz(func(t *testing.T, maps string) {
		for _, all := range parseMappings(maps, "/state/index/01") {
			if all[0].start >= all[0].end {
				t.Fatalf("got %v", all)
			}
		}
	})
}
