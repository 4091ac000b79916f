package volume

import (
	"flag"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/damage"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

var madeUpSegments = flag.Int("segments", 5000, "the number of made-up segments in the tests of scale, at least 4096")

// large is a closed volume with many made-up segments, which one file fills. Their shards
// show in listings, and have no bytes.
type large struct {
	*rig
	shards []disk.Entry

	mu sync.Mutex
	// listings counts those of shards, and listing the ones under way. They wait for resume.
	listings, listing int
	resume            chan struct{}
	// hidden is a shard that the first disk lacks.
	hidden string
}

func newLarge(t *testing.T) *large {
	l := &large{rig: newRig(t, 6, 4, 2, 1<<30), resume: make(chan struct{})}
	l.append("model", 1<<20)
	l.check(l.Wait(l.Context()))
	segments := l.catalog.Snapshot().List()
	model, last, ino := segments[0].Info, segments[len(segments)-1].ID, l.ino("huge")
	for first := 0; first < *madeUpSegments; first += 500 {
		l.check(l.store.Update(func(tx *metadata.Tx) error {
			file, _, err := tx.Inode(ino)
			var spans []metadata.Span
			for i := first; i < min(first+500, *madeUpSegments); i++ {
				in := model.Clone()
				in.ID = last + 1 + segment.ID(i)
				tx.PutSegment(in)
				spans = append(spans, metadata.Span{Segment: in.ID, Length: in.Length})
				l.shards = append(l.shards, disk.Entry{Name: in.ID.String(), Size: in.FileBytes()})
			}
			r := metadata.Range{Start: file.Size, End: file.Size + int64(len(spans))*model.Length}
			if file.Size = r.End; err == nil {
				err = tx.Remap(&file, r, metadata.LayOut(r.Start, spans))
			}
			tx.PutInode(&file)
			return err
		}))
		l.check(l.Sync())
	}
	l.check(l.Close())
	return l
}

type largeDisk struct {
	disk.Backend
	volume *large
	path   string
}

func (d largeDisk) List(dir string) ([]disk.Entry, error) {
	entries, err := d.Backend.List(dir)
	if dir != segment.Dir {
		return entries, err
	}
	l := d.volume
	l.mu.Lock()
	l.listings, l.listing = l.listings+1, l.listing+1
	l.mu.Unlock()
	<-l.resume
	l.mu.Lock()
	defer l.mu.Unlock()
	l.listing--
	return slices.DeleteFunc(append(entries, l.shards...), func(e disk.Entry) bool { return d.path == l.paths[0] && e.Name == l.hidden }), err
}

func (l *large) mount(o Options) {
	l.Helper()
	o.Disks, o.Deadline = l.paths, time.Hour
	o.Open = func(path string, create bool) (disk.Backend, error) {
		b, err := l.world.Open(path, create)
		if err != nil {
			return nil, err
		}
		return largeDisk{b, l, path}, nil
	}
	v, err := Open(o)
	l.check(err)
	l.Volume = v
	l.Cleanup(func() { _ = v.Close() })
}

// mountByHand returns the count of the plans that are made from then on.
func (l *large) mountByHand() (plans *int) {
	l.Helper()
	close(l.resume)
	l.mount(Options{Manual: true})
	plans = l.countPlans()
	l.check(l.Wait(l.Context()))
	*plans = 0
	return plans
}

func (r *rig) countPlans() (plans *int) {
	plans, o := new(int), r.workOptions(r.Context())
	o.Plan = func() work.Plan {
		*plans++
		return r.plan(r.Context())
	}
	r.scheduler = work.New(r.Context(), o)
	return plans
}

func (l *large) expectListings(all, underWay int) {
	l.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.listings != all || l.listing != underWay {
		l.Fatalf("%d listings, of which %d are under way; want %d and %d", l.listings, l.listing, all, underWay)
	}
}

func TestALargeMountDoesNotWaitForItsListingsAndClaimsNothingBeforeThem(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			l := newLarge(t)
			want, tolerates := report.Healthy, 2
			if readOnly {
				l.hidden, want, tolerates = l.shards[7].Name, report.Degraded, 1
			}
			l.mount(Options{ReadOnly: readOnly})
			l.expectListings(3, 3)
			if s := l.Status(); s.State != report.Degraded || s.Tolerates != 0 || !s.Listing || s.DamagedCount > 0 || len(s.Problems) != 1 {
				t.Errorf("before the listings: %+v", s)
			}
			l.verify()

			close(l.resume)
			time.Sleep(time.Minute)
			l.expectListings(len(l.paths), 0)
			if s := l.Status(); s.State != want || s.Tolerates != tolerates || s.Listing {
				t.Errorf("after the listings: %+v", s)
			}
		})
	}
}

func TestClosingALargeVolumeWaitsOnlyForTheListingsUnderWay(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			l := newLarge(t)
			l.mount(Options{ReadOnly: readOnly})
			l.expectListings(3, 3)
			l.stop()
			close(l.resume)
			l.check(l.Close())
			l.expectListings(3, 0)
		})
	}
}

func TestAVolumeAtRestIsNotPlannedAndOneThatIsWrittenNotForEachCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLarge(t)
		plans := l.mountByHand()
		for range 100 {
			time.Sleep(tickInterval)
			l.check(l.commit.Sync())
			l.verify()
			l.Status()
			l.Tick()
			l.Step()
		}
		if *plans > 0 {
			t.Fatalf("at rest there were %d plans", *plans)
		}
		for range 100 {
			time.Sleep(10 * time.Millisecond)
			l.append("log", 100)
			l.check(l.Sync())
			l.Tick()
		}
		if *plans == 0 || *plans > 2 {
			t.Fatalf("100 commits in a second led to %d plans", *plans)
		}
	})
}

// allocated returns the bytes that fn allocates, for each made-up segment. What a call takes
// at any size comes to some 20.
func allocated(fn func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	fn()
	runtime.ReadMemStats(&after)
	return (after.TotalAlloc - before.TotalAlloc) / uint64(*madeUpSegments)
}

func TestAStatusCopiesNoSegment(t *testing.T) {
	l := newLarge(t)
	// Shared drives are what makes a segment costly to judge.
	for i, path := range l.paths {
		l.world.SetPlace(path, fake.Place{Device: fmt.Sprint("drive", i/2)})
	}
	l.mountByHand()
	for _, tolerates := range []int{1, 0} {
		var s report.Status
		if bytes := allocated(func() { s = l.Status() }); bytes > 48 || s.Tolerates != tolerates {
			t.Errorf("a status took %d bytes for each segment: %+v", bytes, s)
		}
		l.world.Unplug(l.paths[0])
		l.Tick()
	}
}

func TestASweepKeepsNothingOfTheShardsThatAreAsRecorded(t *testing.T) {
	l := newLarge(t)
	l.mountByHand()
	// The planner copies what each disk's listing has left behind.
	if bytes := allocated(func() { l.repairer.Plan(l.pool.View(), l.catalog.Snapshot()) }); bytes > 16 {
		t.Errorf("planning repairs took %d bytes for each segment", bytes)
	}
}

func TestEveryDamagedFileIsCountedAndTheListIsCut(t *testing.T) {
	r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
	r.append("model", 1<<20)
	r.check(r.Wait(r.Context()))
	shared := r.catalog.Snapshot().List()[0]
	for i := range damage.MaxPaths {
		ino := r.ino(fmt.Sprint("clone", i))
		r.check(r.store.Update(func(tx *metadata.Tx) error {
			file, _, err := tx.Inode(ino)
			if file.Size = shared.Length; err == nil {
				err = tx.Remap(&file, metadata.Range{End: file.Size}, metadata.LayOut(0, []metadata.Span{{Segment: shared.ID, Length: file.Size}}))
			}
			tx.PutInode(&file)
			return err
		}))
	}
	r.world.Unplug(r.paths[0])
	r.world.Unplug(r.paths[1])
	r.Tick()
	if s := r.Status(); s.DamagedCount != damage.MaxPaths+1 || len(s.DamagedFiles) != damage.MaxPaths || s.Counting {
		t.Fatalf("%d of %d files are listed, counting %v", len(s.DamagedFiles), s.DamagedCount, s.Counting)
	}
}
