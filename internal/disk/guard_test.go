package disk_test

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
)

// The tests of time run under synctest, whose clock moves only when all is idle.

const (
	deadline = 16 * time.Second
	path     = "/d"
)

var (
	table    = disk.Table{SumStart: 64, DataStart: disk.BlockBytes}
	oneBlock = []disk.Run{{Count: 1}}
)

func guarded(t *testing.T, w *fake.World) *disk.Disk {
	t.Helper()
	d, err := disk.OpenWithin(w.Open, path, true, patient)
	must(t, err)
	return d
}

func withShard(t *testing.T, blocks int) (*fake.World, *disk.Disk) {
	t.Helper()
	w := fake.New(1)
	d := guarded(t, w)
	must(t, d.Create("f"), d.WriteBlocks("f", table, 0, make([]byte, blocks*disk.BlockBytes)), d.Sync("f"))
	return w, d
}

func readBlock(d *disk.Disk) error {
	return d.ReadBlocks("f", table, oneBlock, make([]byte, disk.BlockBytes))
}

// scripted is a backend whose calls do what a test says.
type scripted struct {
	disk.Backend
	sync  func(name string)
	read  func()
	close func()
}

func (s scripted) Sync(name string) error { s.sync(name); return nil }
func (s scripted) Close() error           { s.close(); return nil }
func (s scripted) ReadBlocks(string, disk.Table, []disk.Run, []byte) error {
	s.read()
	return nil
}

func TestAHungDiskFailsEveryCallAtTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		var stuck atomic.Int32
		d := disk.Guard(scripted{sync: func(string) { stuck.Add(1); <-release }, close: func() { <-release }}, path, deadline)
		start := time.Now()
		var callers sync.WaitGroup
		for range 3 * disk.MaxCalls {
			callers.Go(func() {
				if err := d.Sync("f"); !errors.Is(err, disk.ErrTimeout) {
					t.Errorf("got %v", err)
				}
			})
		}
		callers.Wait()
		if took := time.Since(start); took < deadline || took > deadline+deadline/10 {
			t.Errorf("gave up after %v", took)
		}
		start = time.Now()
		if err := errors.Join(d.Err(), d.Sync("f")); !errors.Is(err, disk.ErrTimeout) || stuck.Load() != disk.MaxCalls {
			t.Errorf("got %v, with %d calls stuck", err, stuck.Load())
		}
		if err := d.Close(); !errors.Is(err, disk.ErrTimeout) || time.Since(start) > time.Second {
			t.Errorf("Close gave %v after %v", err, time.Since(start))
		}
	})
}

func TestTheMeterShowsCallsThatAreStuckAndThenTheirLatency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := disk.Guard(scripted{sync: func(string) { time.Sleep(4 * time.Second) }, read: func() { time.Sleep(time.Second) }}, path, deadline)
		must(t, readBlock(d))
		var callers sync.WaitGroup
		for range 2 {
			callers.Go(func() { must(t, d.Sync("f")) })
		}
		time.Sleep(3 * time.Second)
		want := report.IO{
			Reads:    report.Calls{Count: 1, Bytes: disk.BlockBytes, Time: time.Second},
			BusyTime: 4 * time.Second, QueueTime: 7 * time.Second, InFlight: 2, Oldest: 3 * time.Second,
		}
		if read, write := d.Waits(); d.IO() != want || read != 0 || write != want.Oldest {
			t.Errorf("stuck, it shows %+v and waits of %v and %v", d.IO(), read, write)
		}
		callers.Wait()
		time.Sleep(time.Minute)
		later := report.IO{Syncs: report.Calls{Count: 2, Time: 8 * time.Second}, BusyTime: time.Second, QueueTime: 2 * time.Second}
		if got := d.IO().Since(want); got != later {
			t.Errorf("since then it shows %+v", got)
		}
	})
}

func TestALongQueueIsNotAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		head := make(chan struct{}, 1)
		d := disk.Guard(scripted{sync: func(string) { head <- struct{}{}; time.Sleep(deadline / 2); <-head }}, path, deadline)
		var callers sync.WaitGroup
		for range 2 * disk.MaxCalls {
			callers.Go(func() {
				if err := d.Sync("f"); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		callers.Wait()
		time.Sleep(10 * deadline)
		must(t, d.Err())
	})
}

func TestYoungerCallsExcuseAStuckOneOnlyIfTheyWaitedAndOnlyForAWhile(t *testing.T) {
	for _, c := range []struct{ answer, least, most time.Duration }{
		{time.Millisecond, deadline, deadline + deadline/10},
		{deadline / 4, 3 * deadline, 4*deadline + deadline/10},
	} {
		synctest.Test(t, func(t *testing.T) {
			release := make(chan struct{})
			d := disk.Guard(scripted{sync: func(string) { <-release }, read: func() { time.Sleep(c.answer) }}, path, deadline)
			start := time.Now()
			go func() { _ = d.Sync("f") }()
			synctest.Wait()
			for readBlock(d) == nil {
				time.Sleep(deadline / 100)
			}
			if took := time.Since(start); took < c.least || took > c.most {
				t.Errorf("with answers in %v, gave up after %v", c.answer, took)
			}
			close(release)
			time.Sleep(deadline)
		})
	}
}

func TestAFaultAndCloseWaitForCallsUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var finished, closedAfter atomic.Bool
		d := disk.Guard(scripted{
			read:  func() { time.Sleep(time.Second); finished.Store(true) },
			close: func() { closedAfter.Store(finished.Load()) },
		}, path, deadline)
		result := make(chan error, 1)
		go func() { result <- readBlock(d) }()
		synctest.Wait()
		d.Fault(syscall.EIO)
		must(t, d.Close(), <-result)
		if !closedAfter.Load() || !errors.Is(readBlock(d), syscall.EIO) {
			t.Errorf("closed after the call: %v; the fault is %v", closedAfter.Load(), d.Err())
		}
	})
}

func TestAnOpeningThatHangsIsAbandonedAndLaterClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		closed := make(chan struct{})
		_, err := disk.OpenWithin(func(string, bool) (disk.Backend, error) {
			time.Sleep(2 * deadline)
			return scripted{close: func() { close(closed) }}, nil
		}, path, false, deadline)
		if !errors.Is(err, disk.ErrTimeout) {
			t.Errorf("got %v", err)
		}
		<-closed
	})
}

func TestSlownessComesAndPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		latency := time.Second
		d := disk.Guard(scripted{read: func() { time.Sleep(latency) }}, path, deadline)
		expect := func(want bool, when string) {
			if d.Slow() != want {
				t.Errorf("%s: slow is %v", when, !want)
			}
		}
		must(t, readBlock(d))
		expect(false, "after one late read")
		must(t, readBlock(d), readBlock(d), readBlock(d))
		expect(true, "after several")
		time.Sleep(time.Minute)
		expect(false, "a minute on")
		latency = deadline / 2
		go func() { _ = readBlock(d) }()
		time.Sleep(deadline / 4)
		expect(true, "during a stalled read")
		time.Sleep(deadline)
	})
}

func TestOnlyTheDrivesOwnFailuresFaultIt(t *testing.T) {
	write := func(d *disk.Disk) error { return d.WriteSync("f", []byte("x"), 1<<20) }
	for name, c := range map[string]struct {
		harm    func(*fake.World)
		call    func(*disk.Disk) error
		want    error
		faulted bool
		counts  disk.Counts
	}{
		"full":         {func(w *fake.World) { w.SetCapacity(path, 0) }, write, syscall.ENOSPC, false, disk.Counts{}},
		"missing file": {func(w *fake.World) { w.DeleteFile(path, "f") }, write, fs.ErrNotExist, false, disk.Counts{}},
		"failed read":  {func(w *fake.World) { w.FailReads(path, 1) }, readBlock, syscall.EIO, false, disk.Counts{Read: 1}},
		"failed write": {func(w *fake.World) { w.FailWrites(path, 1) }, write, syscall.EIO, true, disk.Counts{Write: 1}},
		"failed sync":  {func(w *fake.World) { w.FailSyncs(path, 1) }, write, syscall.EIO, true, disk.Counts{Write: 1}},
		"read-only":    {func(w *fake.World) { w.SetReadOnly(path, true) }, write, syscall.EROFS, true, disk.Counts{Write: 1}},
		"unplugged":    {func(w *fake.World) { w.Unplug(path) }, readBlock, disk.ErrGone, true, disk.Counts{}},
	} {
		w, d := withShard(t, 1)
		c.harm(w)
		if err := c.call(d); !errors.Is(err, c.want) || (d.Err() != nil) != c.faulted || d.Errors() != c.counts {
			t.Errorf("%s: got %v, fault %v, counts %+v", name, err, d.Err(), d.Errors())
		}
	}
}

func TestABadSectorCostsOneBlockAndManyFaultTheDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, d := withShard(t, 64)
		w.BreakSector(path, "f", table.DataStart+9*disk.BlockBytes+600)
		w.FlipBit(path, "f", 8*table.DataStart)
		for range 2 * disk.FailedReadLimit {
			if corrupt, ok := errors.AsType[*disk.CorruptError](readBlock(d)); !ok || corrupt.Unreadable {
				t.Fatalf("a flipped bit gave %+v", corrupt)
			}
		}
		for range disk.FailedReadLimit {
			must(t, d.Err())
			corrupt, ok := errors.AsType[*disk.CorruptError](d.VerifyBlocks("f", table, disk.Run{First: 1, Count: 63}))
			if !ok || !corrupt.Unreadable || !slices.Equal(corrupt.Blocks, []int{8}) {
				t.Fatalf("a bad sector gave %+v", corrupt)
			}
		}
		if _, partial := errors.AsType[*disk.CorruptError](d.Err()); partial || d.Err() == nil || d.Errors().Read != disk.FailedReadLimit {
			t.Fatalf("the fault is %v, after %+v", d.Err(), d.Errors())
		}
	})
}

func BenchmarkGuardedCall(b *testing.B) {
	d := disk.Guard(scripted{read: func() {}}, path, patient)
	p := make([]byte, disk.BlockBytes)
	for b.Loop() {
		if err := d.ReadBlocks("f", table, oneBlock, p); err != nil {
			b.Fatal(err)
		}
	}
}
