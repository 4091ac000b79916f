package catalog_test

import (
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/metadata"
)

// madeUp is a store in memory with records of 8+4 segments, which have no data behind them.
type madeUp struct {
	testing.TB
	store *metadata.Store
	array *segment.Array
}

func (m madeUp) check(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

// makeUp spreads segments with the ids 1 to count over 14 disks.
func makeUp(t testing.TB, count int) madeUp {
	store, err := metadata.Open(metadata.Options{Manual: true})
	m := madeUp{t, store, segment.NewArray(disk.VolumeID{}, func(disk.ID) *disk.Disk { return nil }, func(segment.Suspicion) {})}
	m.check(err)
	t.Cleanup(func() { m.check(store.Close()) })
	code, err := codec.Resolve(codec.Params{Family: codec.RS, N: 12, K: 8})
	m.check(err)
	random := rand.New(rand.NewPCG(1, 1))
	m.check(store.Update(func(tx *metadata.Tx) error {
		for id := range segment.ID(count) {
			in := &segment.Info{ID: id + 1, Code: code, Alpha: 1, MaxBlocks: 1 << 14, Series: []segment.Series{{Count: 1 + random.IntN(255), SubBlocks: 64}}}
			in.Length = in.StripedBytes()
			for _, d := range slices.Sorted(slices.Values(random.Perm(14)[:code.N])) {
				in.Shards = append(in.Shards, segment.Shard{Disk: disk.ID(d + 1)})
			}
			tx.PutSegment(in)
		}
		return nil
	}))
	return m
}

func (m madeUp) open() *catalog.Catalog {
	c, err := catalog.Open(m.store, m.array)
	m.check(err)
	return c
}

func withGap(in *segment.Info, gap segment.Gap) *segment.Info {
	in = in.Clone()
	in.Shards[0].Gap = gap
	return in
}

func idsOf(segments func(func(catalog.Segment) bool)) (ids []segment.ID) {
	for s := range segments {
		ids = append(ids, s.ID)
	}
	return ids
}

func checkTotals(t testing.TB, c *catalog.Catalog) {
	t.Helper()
	want := catalog.Totals{ByDisk: map[disk.ID]catalog.Share{}, ByCode: map[codec.Params]catalog.Share{}}
	for s := range c.Snapshot().All() {
		want.Segments++
		want.StoredBytes += s.Size()
		want.ByCode[s.Code] = catalog.Share{Segments: want.ByCode[s.Code].Segments + 1, Bytes: want.ByCode[s.Code].Bytes + s.Size()}
		for _, shard := range s.Shards {
			before := want.ByDisk[shard.Disk]
			want.ByDisk[shard.Disk] = catalog.Share{Segments: before.Segments + 1, Bytes: before.Bytes + s.ShardBytes()}
		}
	}
	if got := c.Totals(); !reflect.DeepEqual(got, want) || c.Snapshot().Len() != want.Segments {
		t.Fatalf("the totals are %+v, and a walk gives %+v", got, want)
	}
}

func TestTotalsAndTheIrregularFollowEveryChange(t *testing.T) {
	m := makeUp(t, 200)
	c, random := m.open(), rand.New(rand.NewPCG(2, 2))
	for c.Snapshot().Len() > 0 {
		all := c.Snapshot().List()
		switch in := all[random.IntN(len(all))].Info; random.IntN(4) {
		case 0:
			c.Forget(in.ID)
		case 1:
			moved := in.Clone()
			moved.Shards[1].Disk = 99
			m.check(c.Save(moved))
		default:
			m.check(c.Save(withGap(in, segment.Gap{To: random.IntN(2)})))
		}
		checkTotals(t, c)
		want := slices.DeleteFunc(c.Snapshot().List(), func(s catalog.Segment) bool { return s.Shards[0].Gap.Empty() })
		if got := slices.AppendSeq(want[:0:0], c.Snapshot().Irregular()); !slices.Equal(got, want) {
			t.Fatalf("%d segments are irregular, and %d have a gap", len(got), len(want))
		}
	}
}

func TestAWalkHoldsUpNoChangeAndSeesNone(t *testing.T) {
	m := makeUp(t, 1000)
	c, walked := m.open(), segment.ID(0)
	for s := range c.Snapshot().All() {
		if walked++; s.ID != walked || !s.Shards[0].Gap.Empty() {
			t.Fatalf("step %d of the walk gave %+v", walked, s.Info)
		}
		if c.Forget(s.ID); s.ID < 1000 {
			m.check(c.Save(withGap(c.Info(s.ID+1), segment.Gap{To: 1})))
		}
	}
	if walked != 1000 || c.Snapshot().Len() != 0 {
		t.Fatalf("the walk passed %d segments, and left %d", walked, c.Snapshot().Len())
	}
}

func TestTheFeedNamesWhatHasChangedOrSaysThatItCannot(t *testing.T) {
	m := makeUp(t, 5000)
	c := m.open()
	if _, _, complete := c.ChangedSince(0); complete {
		t.Fatal("one who has seen no version is not told to walk the table")
	}
	loaded := c.Snapshot().Version()
	c.Forget(7, 3)
	m.check(c.Save(withGap(c.Info(5), segment.Gap{To: 1})))
	c.Forget(5)
	ids, now, complete := c.ChangedSince(loaded)
	if !complete || !slices.Equal(ids, []segment.ID{3, 5, 7}) {
		t.Fatalf("the changes are %v, complete: %v", ids, complete)
	}
	if ids, _, complete := c.ChangedSince(now.Version()); !complete || len(ids) > 0 {
		t.Fatalf("with nothing done, the changes are %v, complete: %v", ids, complete)
	}
	many := idsOf(now.From(100))[:4096]
	c.Forget(many...)
	if ids, _, complete := c.ChangedSince(now.Version()); !complete || !slices.Equal(ids, many) {
		t.Fatalf("a full feed names %d segments, complete: %v", len(ids), complete)
	}
	if _, _, complete := c.ChangedSince(now.Version() - 1); complete {
		t.Fatal("a feed that has lost a change passes for complete")
	}
}

func TestASegmentIsListedAndCountedFromItsFirstByte(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	changes := func(what string, step func(), want bool) {
		t.Helper()
		before := r.Catalog.Snapshot().Version()
		if step(); (r.Catalog.Snapshot().Version() != before) != want {
			t.Fatalf("%s moved the version: %v", what, !want)
		}
		checkTotals(t, r.Catalog)
	}
	sync := func() { r.Check(r.Commit.Sync()) }
	changes("a write that opens segments", func() { r.Append("file", 5*logtest.ShardBytes) }, true)
	changes("a commit that ends some", sync, true)
	r.Append("file", 10)
	changes("a commit of a tail", sync, true)
	changes("an idle commit", sync, false)

	table := r.Catalog.Snapshot()
	ids := idsOf(table.All())
	if len(ids) != 3 || !slices.IsSorted(ids) || !slices.Equal(idsOf(table.Irregular()), ids[2:]) || !slices.Equal(idsOf(table.From(ids[1])), ids[1:]) {
		t.Fatalf("the segments are %v, of which %v are irregular", ids, idsOf(table.Irregular()))
	}
	open := table.Get(ids[2])
	if !open.Writing || r.Catalog.Finished(open.ID) != nil || r.Catalog.Save(open.Info) == nil {
		t.Fatal("the open segment passes for finished")
	}
	if room := r.Catalog.OpenBytes(); room != logtest.ShardBytes-10 {
		t.Fatalf("the open segment has room for %d bytes", room)
	}
	changes("a flush", func() { r.Check(r.Log.Flush()) }, true)
	if r.Catalog.Finished(open.ID) == nil || r.Catalog.OpenBytes() != 0 || len(idsOf(r.Catalog.Snapshot().Irregular())) > 0 {
		t.Fatal("a flush has left the segment unfinished")
	}
}

func TestANewRecordKeepsTheTail(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("in the tail", 100)
	in, err := r.Commit.Retire(r.Span("in the tail").Segment)
	r.Check(err)
	r.Check(r.Catalog.Save(withGap(in, segment.Gap{To: 1})))
	r.Verify()
}

func heapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// A record that shared nothing would take over 500 bytes.
func TestASegmentTakesLittleMemoryEvenAfterItsRecordIsReplaced(t *testing.T) {
	const count, mostBytes = 10_000, 256
	m := makeUp(t, count)
	c := m.open()
	for s := range c.Snapshot().From(count / 2) {
		m.check(c.Save(withGap(s.Info, segment.Gap{})))
	}
	with := heapBytes()
	runtime.KeepAlive(c)
	if each := (with - heapBytes()) / count; each > mostBytes || each < 16 {
		t.Fatalf("a segment takes %d bytes", each)
	}
}

func BenchmarkOpen(b *testing.B) {
	const count = 200_000
	m := makeUp(b, count)
	var c *catalog.Catalog
	for b.Loop() {
		c = m.open()
	}
	with := heapBytes()
	runtime.KeepAlive(c)
	b.ReportMetric(float64(with-heapBytes())/count, "B/segment")
}
