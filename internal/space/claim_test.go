package space_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/tree"
)

const plentyBytes = 4 << 30

func TestAWriterDoesNotWaitForTheIOOfARebuildsClaim(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, plentyBytes)
	ino, written := r.Ino("file"), make(chan error, 1)
	r.Check(r.Space.ClaimShard(r.Pool.View().Members[0].ID, logtest.ShardBytes, true, func() error {
		go func() {
			_, err := r.Tree.Write(ino, make([]byte, 5*logtest.ShardBytes), 0, 0)
			written <- errors.Join(err, r.Tree.SetXattr(tree.Root, "user.a", make([]byte, 60_000), 0))
		}()
		select {
		case err := <-written:
			return err
		case <-time.After(time.Minute):
			return errors.New("the writer waits")
		}
	}))
}

func TestTheBallastStaysWhileAClaimIsUnderWay(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, plentyBytes)
	m := r.Pool.View().Members[0]
	r.Check(r.Space.ClaimShard(m.ID, logtest.ShardBytes, true, func() error {
		r.Space.Rest()
		r.Space.Measure()
		probe, err := m.Disk.Probe()
		if probe.BallastBytes < logtest.ShardBytes {
			t.Errorf("the ballast has %d bytes", probe.BallastBytes)
		}
		return err
	}))
}

func TestAClaimLooksAgainBeforeItRefuses(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, 8<<20)
	m := r.Pool.View().Members[0]
	claim := func() error { return r.Space.ClaimShard(m.ID, 16<<20, true, func() error { return nil }) }
	if err := claim(); !disk.IsFull(err) {
		t.Fatalf("a shard larger than its disk gave %v", err)
	}
	r.World.SetCapacity(m.Path, 64<<20)
	r.Check(claim())
}

func TestAClaimCostsNoMoreWithManySegments(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, plentyBytes)
	costWith := func(segments int) (allocations float64, readBytes int64) {
		for i := range segments {
			_, err := r.Tree.Write(r.Ino(fmt.Sprint(segments)), []byte{1}, int64(i), 0)
			r.Check(errors.Join(err, r.Log.Flush()))
		}
		before := r.World.Counters(r.Paths[0]).ReadBytes
		allocations = testing.AllocsPerRun(20, func() {
			r.Check(r.Space.ClaimSegment(space.Grows, disk.BlockBytes, func([]disk.ID, int64) error { return nil }))
			r.Space.Findings(r.Space.FreeBytes(), false)
		})
		return allocations, r.World.Counters(r.Paths[0]).ReadBytes - before
	}
	few, _ := costWith(1)
	if many, readBytes := costWith(200); many > few*1.2 || readBytes > 0 {
		t.Fatalf("a claim allocates %v times, not %v, and reads %d bytes", many, few, readBytes)
	}
}
