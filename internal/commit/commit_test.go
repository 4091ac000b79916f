package commit_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/tree"
)

// unplugHolders takes away the first disks of a file's segment.
func unplugHolders(r *logtest.Rig, name string, count int) (paths []string) {
	for _, shard := range r.Catalog.Info(r.Span(name).Segment).Shards[:count] {
		m, _ := r.Pool.View().Member(shard.Disk)
		r.World.Unplug(m.Path)
		paths = append(paths, m.Path)
	}
	return paths
}

func cutPower(r *logtest.Rig) {
	r.World.PowerCut()
	r.Abandon()
	r.World.Restart()
	r.Open()
}

func TestWritersThatRaceAcrossSegmentsKeepTheirBytes(t *testing.T) {
	r := logtest.New(t, 4, 2, 1, 64<<20)
	var writers sync.WaitGroup
	for i := range 4 {
		name := fmt.Sprint(i)
		r.Append(name, logtest.ShardBytes*2)
		ino, content := r.Ino(name), r.Files[name]
		slices.Reverse(content)
		writers.Go(func() {
			off := int64(0)
			for p := range slices.Chunk(content, 9_999*(i+1)) {
				_, err := r.Tree.Write(ino, p, off, 0)
				if off += int64(len(p)); errors.Join(err, r.Commit.Sync()) != nil {
					t.Errorf("writing %s failed: %v, %v", name, err, r.Commit.Failure())
				}
			}
		})
	}
	writers.Wait()
	cutPower(r)
	r.Verify()
}

func TestHeldStripesMoveToLiveDisks(t *testing.T) {
	for dead := 2; dead <= 3; dead++ {
		for _, noticed := range []bool{false, true} {
			r := logtest.New(t, 6, 2, 1, 64<<20)
			r.Append("in the journal", 1000)
			r.Check(r.Commit.Sync())
			r.Append("held", 300_000)
			if unplugHolders(r, "held", dead); noticed {
				r.Pool.Look()
			}
			r.Check(r.Commit.Sync())
			if margin := r.Catalog.Info(r.Span("held").Segment).Margin(r.Pool.View().Online); margin != 1 {
				t.Fatalf("the stripes can lose %d more disks", margin)
			}
			cutPower(r)
			r.Verify()
		}
	}
}

func TestSyncedStripesStayWithTheirDisksWhileHeldOnesGoOn(t *testing.T) {
	for _, size := range []int{20_000, 200_001, 900_000} {
		r := logtest.New(t, 6, 2, 1, 64<<20)
		r.Append("synced", 160<<10)
		r.Check(r.Commit.Sync())
		r.Append("held", size)
		gone := unplugHolders(r, "synced", 2)
		r.Check(r.Commit.Sync())
		r.Append("later", 200_000)
		r.Check(r.Commit.Sync())
		cutPower(r)

		synced := r.Files["synced"]
		if _, err := r.Tree.Read(r.Ino("synced"), make([]byte, len(synced)), 0); !errors.Is(err, segment.ErrUnreadable) {
			t.Fatalf("reading with two of three disks gone: %v", err)
		}
		delete(r.Files, "synced")
		r.Verify()
		for _, path := range gone {
			r.World.Replug(path)
		}
		r.Pool.Look()
		r.Files["synced"] = synced
		r.Verify()
	}
}

func TestHeldStripesMoveEvenIfTheJournalHasNoRoomForThem(t *testing.T) {
	r := logtest.New(t, 6, 2, 1, 64<<20)
	r.Append("synced", 160<<10)
	r.Check(r.Commit.Sync())
	r.Append("held", 340_000)
	r.Pool.Look()
	for _, path := range r.Paths {
		r.World.SetCapacity(path, r.World.UsedBytes(path))
	}
	unplugHolders(r, "synced", 2)
	r.Pool.Look()
	r.Remove("synced")
	r.Check(r.Commit.Sync())
	if in := r.Catalog.Info(r.Span("held").Segment); in.Length-in.StripedBytes() > 64<<10 {
		t.Fatalf("the journal took them: %+v", in)
	}
	cutPower(r)
	r.Verify()
}

func TestChangesAreRefusedWhileCommitsFail(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, 64<<20)
	r.Append("file", 1000)
	ino := r.Ino("file")
	// The pool does not look, so the disks are still there for it, but not for the journal.
	for _, m := range r.Pool.View().Members[1:] {
		r.Store.Detach(m.ID)
	}
	cause := r.Commit.Sync()
	if f := r.Commit.Findings(); cause == nil || len(f) != 1 || f[0].Gravity != report.Blocked {
		t.Fatalf("the commit gave %v, and the findings are %+v", cause, f)
	}
	_, write := r.Tree.Write(ino, []byte("lost"), 0, 0)
	_, create := r.Tree.Create(tree.Root, "lost", tree.Node{Mode: syscall.S_IFREG})
	_, chmod := r.Tree.SetAttr(ino, tree.Change{Mode: new(uint32(0))})
	for _, err := range []error{write, create, chmod, r.Tree.Unlink(tree.Root, "file")} {
		if err == nil || disk.IsFull(err) {
			t.Errorf("a change gave %v", err)
		}
	}
	r.Pool.Look()
	r.Append("file", 1000)
	if f := r.Commit.Findings(); len(f) > 0 {
		t.Fatalf("with the disks back, the findings are %+v", f)
	}
	r.Close()
	r.Open()
	r.Verify()
}

// running runs a test in virtual time, beside a log's timer.
func running(t *testing.T, data int, test func(r *logtest.Rig, syncs func() int64)) {
	synctest.Test(t, func(t *testing.T) {
		r := logtest.New(t, data+1, data, 1, 64<<20)
		ctx, stop := context.WithCancel(t.Context())
		var timer sync.WaitGroup
		timer.Go(func() { r.Commit.Run(ctx) })
		defer timer.Wait()
		defer stop()
		r.Append("file", 1)
		time.Sleep(time.Minute)
		test(r, func() int64 { return int64(r.World.Counters(r.Paths[0]).Syncs) })
	})
}

func TestAPauseInWritingStartsACommit(t *testing.T) {
	running(t, 2, func(r *logtest.Rig, _ func() int64) {
		for range 10 {
			r.Append("file", 150_000)
			if time.Sleep(300 * time.Millisecond); r.Store.PendingBytes() > 0 {
				r.Fatal("changes still wait")
			}
		}
	})
}

func TestAStreamIsCommittedOnTheTimerAndAnIdleLogNotAtAll(t *testing.T) {
	running(t, 2, func(r *logtest.Rig, syncs func() int64) {
		before := syncs()
		for range 101 {
			r.Append("file", 10)
			time.Sleep(100 * time.Millisecond)
		}
		if n := syncs() - before; n != 5 {
			r.Fatalf("ten seconds of writing took %d syncs", n)
		}
		time.Sleep(time.Second)
		idle := r.World.Counters(r.Paths[0])
		if time.Sleep(time.Minute); r.World.Counters(r.Paths[0]) != idle {
			r.Fatalf("the disk went from %+v to %+v", idle, r.World.Counters(r.Paths[0]))
		}
	})
}

func TestATrickleIsPaddedNoMoreOftenThanOnTheTimer(t *testing.T) {
	// With 40 data disks the smallest stripe holds more than rides in the journal.
	running(t, 40, func(r *logtest.Rig, _ func() int64) {
		const writes, size, stripeBytes = 20, 130 << 10, 40 * disk.BlockBytes
		for range writes {
			r.Append("file", size)
			time.Sleep(500 * time.Millisecond)
		}
		if padding := r.Catalog.StoredBytes() - writes*size; padding > 2*stripeBytes {
			r.Fatalf("there are %d bytes of padding", padding)
		}
	})
}

func TestALongDeletionLeavesNoCommitForOtherFilesToWaitFor(t *testing.T) {
	const files = 4000
	r := logtest.New(t, 3, 2, 1, 64<<20)
	for i := range files {
		r.Ino(fmt.Sprint(i))
	}
	other, mode, commits := r.Ino("other"), uint32(0o644), 0
	r.Check(r.Commit.Sync())
	for i := range files {
		before := r.Store.PendingBytes()
		if r.Remove(fmt.Sprint(i)); r.Store.PendingBytes() < before/2 {
			commits++
		}
		before = r.Store.PendingBytes()
		_, err := r.Tree.SetAttr(other, tree.Change{Mode: &mode})
		if r.Check(err); r.Store.PendingBytes() < before/2 {
			t.Fatalf("a change of another file had to commit %d deletions", i+1)
		}
	}
	if commits == 0 {
		t.Fatal("the deletions were too few to need a commit")
	}
}
