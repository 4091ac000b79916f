package volume

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/work"
)

func keysOf(plan work.Plan) (keys []work.Key) {
	for _, job := range plan.Jobs {
		keys = append(keys, job.Key)
	}
	slices.SortFunc(keys, func(a, b work.Key) int { return cmp.Or(cmp.Compare(a.Task, b.Task), cmp.Compare(a.Subject, b.Subject)) })
	return keys
}

// upsets are the things, other than jobs and commands, that can make work due.
func (r *rig) upsets(random *rand.Rand) []func() {
	name := func() string { return fmt.Sprint("f", random.IntN(3)) }
	path := func() string { return r.paths[random.IntN(len(r.paths))] }
	harm := func(how func(path, shard string, size int64)) func() {
		return func() {
			at := path()
			for _, f := range r.world.Files(at) {
				if strings.HasPrefix(f.Name, segment.Dir+"/") && f.Size > 0 {
					how(at, f.Name, f.Size)
				}
			}
			for name, data := range r.files {
				_, _ = r.Tree().Read(r.ino(name), make([]byte, len(data)), 0) // the damage may be past repair
			}
		}
	}
	return []func(){
		func() { r.append(name(), 1+random.IntN(400<<10)) },
		func() {
			doomed := name()
			r.ino(doomed)
			r.check(r.Tree().Unlink(tree.Root, doomed))
			delete(r.files, doomed)
		},
		func() { r.check(r.Sync()) },
		func() { time.Sleep(10 * time.Second) },
		func() { r.check(r.scrubber.Start(0)) },
		func() { r.world.Wipe(path()) },
		harm(func(path, shard string, size int64) { r.world.FlipBit(path, shard, size*8-1) }),
		harm(func(path, shard string, _ int64) { r.world.DeleteFile(path, shard) }),
	}
}

func TestThePlanStaysTheSameForAsLongAsTheStampDoes(t *testing.T) {
	for seed := range uint64(4) {
		synctest.Test(t, func(t *testing.T) {
			r, random := newRig(t, 5, 2, 2, fake.DefaultCapacity), rand.New(rand.NewPCG(seed, 0))
			upsets := r.upsets(random)
			for step := range 60 {
				stamp, before := r.stamp(), keysOf(r.plan(r.Context()))
				upset := random.IntN(len(upsets))
				upsets[upset]()
				r.pool.Look()
				if same, after := r.stamp() == stamp, keysOf(r.plan(r.Context())); same && !slices.Equal(before, after) {
					t.Fatalf("seed %d, step %d: upset %d left the stamp alone, and the jobs %v became %v", seed, step, upset, before, after)
				}
				// Harm is mended before the next, and the open segment stays open otherwise.
				if upset >= len(upsets)-3 {
					r.check(r.Wait(r.Context()))
				}
				for r.Tick(); r.Step(); {
				}
			}
			r.verify()
		})
	}
}

func TestTheLastSegmentIsFreedUnaskedOnceWritesHavePaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
		r.append("brief", 100<<10)
		r.remove("brief")
		r.check(r.Sync())
		for _, want := range []int{1, 0} {
			for r.Tick(); r.Step(); {
			}
			if left := r.catalog.Snapshot().Len(); left != want {
				t.Fatalf("%d segments are left, want %d", left, want)
			}
			time.Sleep(time.Minute)
		}
	})
}

func TestTheSlicesOfAScrubShareOneSyncOfEachShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
		r.append("a", 400<<10)
		r.check(r.Wait(r.Context()))
		r.check(r.StartScrub(1))
		for r.Step() {
		}
		syncs, checked := r.world.Counters(r.paths[0]).Syncs, r.Status().Scrub.CheckedBytes
		for range 3 {
			time.Sleep(time.Duration(checked) * time.Second)
			r.Step()
		}
		if more := r.world.Counters(r.paths[0]).Syncs - syncs; more > 0 || r.Status().Scrub.CheckedBytes != 4*checked {
			t.Fatalf("three more slices took %d syncs, and the scrub is at %+v", more, r.Status().Scrub)
		}
	})
}
