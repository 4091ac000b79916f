package segment

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
)

func TestDataIsDealtEvenlyFromOneSegmentToTheNext(t *testing.T) {
	for _, p := range testCodes {
		in, held := &Info{ID: 1000, Code: p, Alpha: 1, Layout: Dealt}, make([]int, p.N)
		for segment := range 9 {
			for stripe := range 1 + segment%4 {
				in.addStripe(1)
				for position := range p.K {
					held[in.slotOf(stripe, position)]++
				}
				if slices.Max(held)-slices.Min(held) > 1 {
					t.Fatalf("%v: the slots have %v data chunks", p, held)
				}
			}
			in = &Info{ID: in.Successor(in.ID + 1 + ID(segment)), Code: p, Alpha: 1, Layout: Dealt}
		}
	}
}

func TestStripesAreShortOnlyIfTheyCostManySeeks(t *testing.T) {
	const full = 5120
	for name, c := range map[string]struct {
		series []Series
		short  bool
	}{
		"full":             {[]Series{{9, full}}, false},
		"cut now and then": {[]Series{{3, full}, {1, full / 3}, {4, full}, {1, full / 2}}, false},
		"a small file":     {[]Series{{3, 20}}, false},
		"half as long":     {[]Series{{18, full / 2}}, true},
		"many tiny":        {[]Series{{256, 8}}, true},
	} {
		in := &Info{Code: codec.Params{N: 6, K: 4}, Alpha: 1, Series: c.series}
		if got := in.HasShortStripes(in.dataBytes(full)); got != c.short {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestDriveTimeLiesBetweenTheBytesReadAndAllOfThem(t *testing.T) {
	for p, want := range map[codec.Params][2]float64{
		{Family: codec.RS, N: 6, K: 4}:    {4, 4},
		{Family: codec.Clay, N: 6, K: 4}:  {2.6, 3.2},
		{Family: codec.IA, N: 6, K: 3}:    {2.4, 2.7},
		{Family: codec.Clay, N: 12, K: 9}: {8, 11},
	} {
		code, err := codec.New(p)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := DriveTime(code); err != nil || got < want[0] || got > want[1] {
			t.Errorf("%v: %v, %v", p, got, err)
		}
	}
}

func TestEachDriveServesItsTurnsOneAtATimeAndInOrder(t *testing.T) {
	b := newBed(t, testCodes[0], 1)
	disks := []*disk.Disk{b.online(1), b.online(2)}
	served := make([][]int, len(disks))
	var group sync.WaitGroup
	for stripe := range 50 {
		group.Add(1)
		InOrder(func(queued Queued) {
			defer group.Done()
			b.array.inTurns(disks, queued, func(i int) { served[i] = append(served[i], stripe) })
		})
	}
	group.Wait()
	if len(served[0]) != 50 || !slices.IsSorted(served[0]) || !slices.Equal(served[0], served[1]) || len(b.array.reading.queues) > 0 {
		t.Fatalf("the drives served %v, and %d queues are left", served, len(b.array.reading.queues))
	}
}

func TestThePaceFollowsLongSyncsAndIgnoresSeeks(t *testing.T) {
	var a Array
	perSecond := func(syncs int, e effort) int64 {
		for range syncs {
			a.pace.synced, _ = a.pace.synced.then(e)
		}
		bytes, _ := a.DurableIn(time.Second)
		return bytes >> 20
	}
	small := effort{4096, 30 * time.Millisecond}
	if got := perSecond(100, small); got != 0 {
		t.Fatalf("small syncs give a pace of %d MiB/s", got)
	}
	fast := perSecond(3, effort{200 << 20, 290 * time.Millisecond})
	if got := perSecond(100, small); fast != 800 || got != fast {
		t.Fatalf("the pace is %d MiB/s, and then %d", fast, got)
	}
	if got := perSecond(6, effort{20 << 20, 2 * time.Second}); got > 40 {
		t.Fatalf("disks that have slowed down have a pace of %d MiB/s", got)
	}
}

func TestAStreamReadsEachChunkOfALargeDegradedStripeOnce(t *testing.T) {
	b := newBed(t, testCodes[0], 1)
	const subBytes = 3 << 19
	var err error
	b.writer, err = b.array.Create(Shape{ID: 6, Code: b.writer.code, Disks: []disk.ID{1, 2, 3, 4, 5, 6}, ShardBytes: 3 * subBytes, SubChunkBytes: subBytes})
	b.check(err)
	b.append(9 * subBytes)
	b.check(b.writer.Sync(1))
	in, array := b.writer.Info(), b.cold()
	b.online(2).Fault(disk.ErrGone)
	whole := Range{100, int64(len(b.want))}
	array.Prefetch(in, whole)
	for at := whole.Start; at < whole.End; at += 1_000_003 {
		b.read(array, in, Range{at, min(at+1_000_003, whole.End)})
	}
	var readBytes int64
	for id := range b.disks {
		readBytes += b.world.Counters(pathOf(id)).ReadBytes
	}
	if readBytes > whole.End*101/100 || array.ahead.bytes > 0 {
		t.Fatalf("%d bytes were read for %d, and %d are still held", readBytes, whole.End, array.ahead.bytes)
	}
}

func TestNoRecordOfASegmentThatIsBeingWrittenCutsItsShards(t *testing.T) {
	b := newBed(t, testCodes[0], 1)
	b.array.Resume(noPast(), 1)
	b.append(200_000)
	stale := b.writer.Info()
	b.check(b.writer.Sync(stale.Stripes()))
	in := b.fill()
	for slot, shard := range in.Shards {
		_, err := b.array.Tidy(b.online(shard.Disk), stale, Slot(slot))
		b.check(err)
	}
	b.verify(in)
}

func TestASegmentThatWasStillOpenMayHaveBeenOutrun(t *testing.T) {
	o := Origins{
		history: History{{First: 10, Last: 30, Steps: 5, Open: 10}}, here: []Progress{{First: 10, Last: 30, Steps: 6}},
		inDoubt: func(ID) bool { return false },
	}
	for id, want := range map[ID]bool{19: false, 20: true, 30: true, 31: true} {
		if got := o.Of(id).Outrun; got != want {
			t.Errorf("segment %d: %v", id, got)
		}
	}
}
