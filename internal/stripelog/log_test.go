package stripelog_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

const (
	roomy        = 64 << 20
	segmentBytes = 2 * logtest.ShardBytes
)

func TestAnAppendGoesOnInTheNextSegmentWhoseRolesGoOnTurning(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("before", 100)
	stored, err := r.Log.Append(make([]byte, segmentBytes), stripelog.Source{})
	r.Check(err)
	defer stored.Release()
	s := stored.Spans
	if len(s) != 2 || s[0].Offset != 100 || s[0].Length != segmentBytes-100 || s[1].Offset != 0 || s[1].Length != 100 {
		t.Fatalf("the spans are %+v", s)
	}
	if stripes := r.Catalog.Info(s[0].Segment).Stripes(); s[1].Segment <= s[0].Segment || s[1].Segment%4 != (s[0].Segment+2*segment.ID(stripes))%4 {
		t.Fatalf("segment %v has %d stripes, and the next is %v", s[0].Segment, stripes, s[1].Segment)
	}
}

func TestTheOpenSegmentEndsOnlyIfAnotherDiskCanTakeAnAbsentOnesPlace(t *testing.T) {
	for disks, ends := range map[int]bool{3: false, 4: true} {
		r := logtest.New(t, disks, 2, 1, roomy)
		r.Append("before", 100)
		m, _ := r.Pool.View().Member(r.Catalog.Info(r.Span("before").Segment).Shards[0].Disk)
		r.World.Unplug(m.Path)
		r.Pool.Look()
		if r.Append("after", 100); (r.Span("after").Segment != r.Span("before").Segment) != ends {
			t.Errorf("with %d disks, the files lie at %v and %v", disks, r.Span("before"), r.Span("after"))
		}
		r.Verify()
	}
}

func TestAnAppendThatFailsHalfwayLeavesNothingPinned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := logtest.New(t, 4, 2, 2, roomy)
		r.Append("before", 100)
		for _, path := range r.Paths {
			r.World.SetCapacity(path, 0)
		}
		if _, err := r.Log.Append(make([]byte, segmentBytes), stripelog.Source{}); !disk.IsFull(err) {
			t.Fatalf("the append gave %v", err)
		}
		id := r.Span("before").Segment
		if length := r.Catalog.Info(id).Length; length != segmentBytes {
			t.Fatalf("the append failed with %d bytes in the first segment", length)
		}
		r.Catalog.EndAppends(id) // a pin would have this wait for good, which fails the test
	})
}

func TestAClosedLogTakesNothing(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("file", 100)
	r.Check(r.Log.Close())
	_, write := r.Log.Append([]byte("late"), stripelog.Source{})
	_, carry := r.Log.Carry(append(buffer.Get(0), "late"...), 0)
	for _, err := range []error{write, carry, r.Commit.Sync()} {
		if !errors.Is(err, commit.ErrClosed) {
			t.Errorf("after closing, a call gave %v", err)
		}
	}
	r.Abandon()
	r.Open()
	r.Verify()
}

func TestOnlyTheForegroundMakesTheLogBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := logtest.New(t, 4, 2, 2, roomy)
		want := func(when string, busy, idle bool) {
			t.Helper()
			if r.Log.Busy() != busy || r.Log.Idle() != idle {
				t.Errorf("%s, busy is %v and idle is %v", when, r.Log.Busy(), r.Log.Idle())
			}
		}
		spans, err := r.Log.Carry(append(buffer.Get(0), "moved"...), 0)
		r.Check(err)
		r.Check(r.Catalog.Fetch(spans[0], make([]byte, 5)))
		want("after background work", false, true)
		r.Append("file", 100)
		want("after a write", true, false)
		time.Sleep(time.Minute)
		want("a minute later", false, true)
		r.Verify()
		want("after a read", true, true)
	})
}

// A sweep lists a disk and then takes a census. A shard that the census left out would be a stray.
func TestACensusIncludesTheSegmentWhoseShardsAreBeingMade(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	stall := &logtest.Stall{}
	r.Opener = stall.Around(r.World.Open)
	r.Close()
	r.Open()
	stalled, resume := stall.NextShard()
	appended := make(chan error)
	go func() {
		_, err := r.Log.Carry(append(buffer.Get(0), "first"...), 0)
		appended <- err
	}()
	<-stalled
	go resume()
	census := slices.Collect(r.Log.Census().All())
	if r.Check(<-appended); !slices.ContainsFunc(census, func(s catalog.Segment) bool { return s.Writing }) {
		t.Fatalf("the census is %v", census)
	}
}
