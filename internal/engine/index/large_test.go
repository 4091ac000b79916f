package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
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

// fill adds further records, which take a page each, and returns how many there are.
func fill(t *testing.T, x *Index, records, bytes int) int {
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
	return records
}

// grow is fill and Save.
func grow(t *testing.T, x *Index, records, bytes int) int {
	defer x.Save(someMark(t))
	return fill(t, x, records, bytes)
}

func closedIndex(t *testing.T, bytes int) (home string, records int) {
	x := New(t.TempDir(), disk.VolumeID{}, nil)
	records = grow(t, x, 0, bytes)
	home = x.storage.db.home.path
	must(t, x.Close())
	return home, records
}

func reopened(t *testing.T, home string) *Index {
	t.Helper()
	found := Open(filepath.Dir(home), disk.VolumeID{}, nil)
	if found.Index == nil {
		t.Fatal(found.Unusable)
	}
	t.Cleanup(func() { must(t, found.Index.Close()) })
	return found.Index
}

func filesOf(t *testing.T, home, suffix string) []string {
	paths, err := filepath.Glob(filepath.Join(home, "*"+suffix))
	must(t, err)
	return paths
}

// mappedBytes is how much of all files is resident in this process.
func mappedBytes(t *testing.T) int {
	var total, resident, filePages int
	statm, err := os.ReadFile("/proc/self/statm")
	must(t, err)
	_, err = fmt.Sscan(string(statm), &total, &resident, &filePages)
	must(t, err)
	return filePages * os.Getpagesize()
}

func count(t *testing.T, tree Tree) (records int) {
	t.Helper()
	must(t, tree.Each(func(journal.Change) error { records++; return nil }))
	return records
}

func TestNeitherWritingNorReadingMakesAnIndexResident(t *testing.T) {
	x := New(t.TempDir(), disk.VolumeID{}, nil)
	defer func() { must(t, x.Close()) }()
	before := mappedBytes(t)
	records := grow(t, x, 0, 4*valueFileBytes)
	if found := count(t, x.Tree()); found != records {
		t.Fatalf("it has %d records of %d", found, records)
	}
	if more := mappedBytes(t) - before; more > valueFileBytes {
		t.Errorf("%d MiB are resident", more>>20)
	}
}

func TestDeadPagesGiveTheirSpaceBackWhileReadersGoOn(t *testing.T) {
	const liveBytes = 8 << 20
	x := New(t.TempDir(), disk.VolumeID{}, nil)
	kept := grow(t, x, 0, liveBytes/2)
	home := x.storage.db.home
	// The first pages stay, so each file that has them must be copied before it goes.
	steady := slices.Collect(func(yield func(ref) bool) {
		var c Cursor
		for err := c.Seek(x.Tree(), nil); err == nil && c.Valid; err = c.Next() {
			yield(c.path[1].page.child(c.path[1].at))
		}
	})[:kept/2]
	reading, stop := context.WithCancel(t.Context())
	defer stop()
	var readers errgroup.Group
	readers.Go(func() (err error) {
		for i := 0; err == nil && reading.Err() == nil; i++ {
			err = x.load(steady[i%len(steady)], &page{})
		}
		return err
	})
	var records int
	for range 40 {
		records = grow(t, x, kept, liveBytes/2)
		must(t, errors.Join(x.Compact(), x.Check()))
		if home.seen.valueBytes > liveBytes+minMergeBytes+valueFileBytes {
			t.Fatalf("%d MiB of pages take %d MiB", liveBytes>>20, home.seen.valueBytes>>20)
		}
	}
	stop()
	must(t, errors.Join(readers.Wait(), x.Close()))
	if first := filesOf(t, home.path, valueSuffix)[0]; filepath.Base(first) == valueFileName(1) {
		t.Error("the first file was never collected")
	}
	if found := count(t, reopened(t, home.path).Tree()); found != records {
		t.Errorf("%d records of %d are left", found, records)
	}
}

func TestAnIndexFreesPagesBeforeItsFirstRootAndThenOnlyWithTheNext(t *testing.T) {
	x := New(t.TempDir(), disk.VolumeID{}, nil)
	defer func() { must(t, x.Close()) }()
	// rewritten reports whether badger still has a page that has since been replaced.
	rewritten := func() (kept bool) {
		fill(t, x, 0, spillBytes)
		id := x.lastID - spillBytes/pageBytes/2
		x.storage.save(nil)
		fill(t, x, 0, spillBytes)
		x.Release()
		x.storage.save(nil)
		_, err := x.storage.db.get(id, nil)
		return err == nil
	}
	if rewritten() {
		t.Error("it keeps a page to which nothing can lead")
	}
	if x.Save(someMark(t)); !rewritten() {
		t.Error("it deletes pages before a root has replaced the one that leads to them")
	}
}

func TestTheLearntPlacesLeadToThePages(t *testing.T) {
	home, records := closedIndex(t, 1)
	x := reopened(t, home)
	must(t, x.Compact())
	db, known := x.storage.db, 0
	for id := range x.lastID + 1 {
		if at, ok := db.places.get(id); ok {
			known++
			direct, err := db.values.read(at, nil)
			must(t, errors.Join(err, db.badger.View(func(txn *badger.Txn) error {
				item, err := txn.Get(keyOf(id))
				must(t, err)
				if want, err := item.ValueCopy(nil); err != nil || !bytes.Equal(direct, want) {
					t.Errorf("page %d is not at %v: %v", id, at, err)
				}
				return nil
			})))
		}
		if _, ok := db.places.get(id + 1<<maxSlotBits); ok {
			t.Fatalf("another page has the place of page %d", id)
		}
	}
	if known < records {
		t.Errorf("%d places are known for %d pages", known, records)
	}
}

func TestShortMountsLeaveABoundedNumberOfFiles(t *testing.T) {
	home, records := closedIndex(t, 1)
	for mount := range smallValueFiles + 3*mergeTables {
		x := reopened(t, home)
		must(t, x.Apply([]journal.Change{{Key: keyOf(uint64(mount)), Value: []byte("changed")}}))
		x.Save(someMark(t))
		must(t, errors.Join(x.Compact(), x.Close()))
	}
	if values, tables := filesOf(t, home, valueSuffix), filesOf(t, home, tableSuffix); len(values) > smallValueFiles+mergeTables || len(tables) > mergeTables+2 {
		t.Errorf("it has %d value files and %d tables", len(values), len(tables))
	}
	if found := count(t, reopened(t, home).Tree()); found != records {
		t.Errorf("%d records of %d are left", found, records)
	}
}

func TestAMergeRefusesWhatWouldCrashBadger(t *testing.T) {
	for _, suffix := range []string{tableSuffix, countsName} {
		home, _ := closedIndex(t, 1)
		x := reopened(t, home)
		x.Save(someMark(t))
		path := filesOf(t, home, suffix)[0]
		was, err := os.Stat(path)
		must(t, err)
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		must(t, err)
		_, err = f.Write(bytes.Repeat([]byte{0x7f}, 2<<10))
		must(t, errors.Join(err, f.Close(), os.Chtimes(path, time.Time{}, was.ModTime())))
		x.storage.db.churnBytes = minMergeBytes
		if err := x.Compact(); !errors.Is(err, ErrDamaged) {
			t.Errorf("with a bad %s, got %v", suffix, err)
		}
	}
}

func TestAnIndexWithItsPagesInTablesIsCopied(t *testing.T) {
	x, dir := New("", disk.VolumeID{}, nil), t.TempDir()
	records, old := grow(t, x, 0, 1), filepath.Join(dir, "0000000000000001")
	db, err := badger.Open(badger.DefaultOptions(old).WithLogger(nil).WithMemTableSize(16 << 20).WithCompression(options.None))
	must(t, err)
	x.storage.waiting[rootID] = x.encodeRoot(inTablesVersion, someMark(t))
	for id, p := range x.storage.waiting {
		must(t, db.Update(func(txn *badger.Txn) error { return txn.Set(keyOf(id), p) }))
	}
	must(t, db.Close())

	found := Open(dir, disk.VolumeID{}, nil)
	must(t, found.Unusable)
	found.RemoveLeftovers(found.Index, true)
	must(t, found.Index.Close())
	if _, err := os.Stat(old); !errors.Is(err, fs.ErrNotExist) || !found.Mark.Same(someMark(t)) {
		t.Errorf("the mark is %v, and of the old index: %v", found.Mark, err)
	}
	if got := count(t, reopened(t, old).Tree()); got != records {
		t.Errorf("%d records of %d are left", got, records)
	}
}

func TestAGlanceLooksAtFewFilesAndAWriteAtAll(t *testing.T) {
	home, records := closedIndex(t, 1)
	for range filesPerGlance {
		x := reopened(t, home)
		records = grow(t, x, records, 1)
		must(t, x.Close())
	}
	db := reopened(t, home).storage.db
	must(t, db.check())
	for _, suffix := range []string{tableSuffix, valueSuffix} {
		path := filesOf(t, home, suffix)[0]
		was, err := os.Stat(path)
		must(t, errors.Join(err, os.Chtimes(path, time.Time{}, time.Unix(1, 0))))
		if db.write([]value{{id: 1}}) == nil {
			t.Errorf("it was written to with %s changed", path)
		}
		// The round is made to come to that file after two glances.
		db.home.seen.due = append(slices.Repeat([]fs.FileInfo{db.home.seen.log}, 2*filesPerGlance), was)
		if first, last := errors.Join(db.check(), db.check()), db.check(); first != nil || last == nil {
			t.Errorf("with %s changed, two glances gave %v and the next %v", path, first, last)
		}
		must(t, os.Chtimes(path, time.Time{}, was.ModTime()))
	}
	must(t, db.check())
	if left, want := len(db.home.seen.due), len(db.home.seen.tables)+len(db.home.seen.valueFiles)-filesPerGlance; left != want {
		t.Errorf("a glance leaves %d files for the round, not %d", left, want)
	}
}

func TestTheCacheGrowsWithTheRecordsUpToABound(t *testing.T) {
	for recordBytes, want := range map[int64]int{0: minCacheBytes, 1536 << 20: 48 << 20, 1 << 40: maxCacheBytes} {
		x := New("", disk.VolumeID{}, nil)
		x.setTree(Tree{index: x, bytes: recordBytes})
		for id := range uint64(100) {
			x.cache.Put(id, nil, 1<<20)
		}
		if got := x.cache.Bytes(); got > want || got < want-2<<20 {
			t.Errorf("with %d bytes of records it holds %d, not %d", recordBytes, got, want)
		}
	}
}

const someMappings = `7f00-7f10 rw-s 00000000 fe:00 12   /state/index/01/000007.vlog
7f10-7f20 rw-s 00000000 fe:00 13   /copy /state/index/01/000007.vlog
7f20-7f30 rw-s 00000000 fe:00 14   /state/index/01/000008.vlog (deleted)
7f30-7f40 rw-s 00000000 fe:00 15   /state/index/01/000009.sst
7f40-7f50 rw-p 00000000 00:00 0
`

func TestOnlyTheHomesOwnValueFilesAreUnmapped(t *testing.T) {
	if got := parseMappings(someMappings, "/state/index/01"); !slices.Equal(got, []mapping{{0x7f00, 0x7f10}}) {
		t.Errorf("got %v", got)
	}
}

func FuzzMappings(f *testing.F) {
	f.Add(someMappings)
	f.Fuzz(func(t *testing.T, maps string) {
		for _, m := range parseMappings(maps, "/state/index/01") {
			if m.start >= m.end {
				t.Fatalf("got %v", m)
			}
		}
	})
}

func FuzzValue(f *testing.F) {
	f.Add([]byte("\x00\x00\x01\x02\x00kvvcccc"))
	f.Fuzz(func(t *testing.T, entry []byte) {
		if value, err := valueOf(entry); err == nil && !bytes.HasSuffix(entry[:len(entry)-4], value) {
			t.Fatalf("got %q", value)
		}
	})
}

func FuzzCounts(f *testing.F) {
	f.Add(slices.Concat(keyOf(1), keyOf(4096), keyOf(0), keyOf(0)))
	f.Fuzz(func(t *testing.T, counts []byte) {
		var last uint32
		_ = eachCount(bytes.NewReader(counts), func(file uint32, dead int64) {
			if file <= last || dead < 0 {
				t.Fatalf("after file %d, file %d has %d dead bytes", last, file, dead)
			}
			last = file
		})
	})
}
