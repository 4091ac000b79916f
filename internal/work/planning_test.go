package work

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

const manySegments = 200_000

// large stands for a mounted volume of manySegments: its scheduler runs, and is refreshed
// once a second. It plans each of its jobs until that has succeeded.
type large struct {
	*Scheduler
	pressing, routine atomic.Uint64
	plans, runs       atomic.Int64

	mu   sync.Mutex
	jobs map[Key]Job
}

func runLarge(t *testing.T, test func(*testing.T, *large)) {
	synctest.Test(t, func(t *testing.T) {
		l := &large{jobs: map[Key]Job{}}
		l.Scheduler = New(t.Context(), Options{
			Plan: func() Plan {
				l.plans.Add(1)
				l.mu.Lock()
				defer l.mu.Unlock()
				return Plan{Jobs: slices.Collect(maps.Values(l.jobs)), Segments: manySegments}
			},
			Stamp:   func() Stamp { return Stamp{l.pressing.Load(), l.routine.Load()} },
			Room:    func() int64 { return 0 },
			Started: func(report.WorkKind) {}, Ended: func(report.WorkKind) {}, Failed: func(error) {},
		})
		go l.Run()
		go func() {
			for tick := time.Tick(time.Second); ; l.Refresh() {
				select {
				case <-t.Context().Done():
					return
				case <-tick:
				}
			}
		}()
		synctest.Wait()
		test(t, l)
	})
}

// add makes a job due, which changes the records each time that it runs.
func (l *large) add(job Job, run func() error) {
	job.Run = func(context.Context) error {
		l.runs.Add(1)
		l.routine.Add(1)
		err := run()
		l.mu.Lock()
		defer l.mu.Unlock()
		if err == nil {
			delete(l.jobs, job.Key)
		}
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.jobs[job.Key] = job
}

func succeed() error { return nil }

func (l *large) expect(t *testing.T, runs, mostPlans int64) {
	t.Helper()
	synctest.Wait()
	if l.runs.Load() != runs || l.plans.Load() > mostPlans {
		t.Fatalf("%d runs and %d plans; want %d, and at most %d", l.runs.Load(), l.plans.Load(), runs, mostPlans)
	}
}

func TestAnIdleVolumeIsPlannedOnce(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		time.Sleep(time.Hour)
		l.expect(t, 0, 1)
	})
}

func TestABusyVolumeIsNotPlannedForEachChangeOrJob(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		const changes = 3000
		for i := range uint64(changes) {
			l.add(Job{Key: Key{"free", i}, Frees: true}, succeed)
			l.routine.Add(1)
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(time.Minute)
		l.expect(t, changes, 13)
	})
}

func TestTheRestSuitsTheSizeOfTheVolumeAndTheCostOfItsPlan(t *testing.T) {
	for _, c := range []struct {
		segments   int
		took, want time.Duration
	}{
		{100, time.Minute, 0},
		{manySegments, time.Millisecond, 30 * time.Second},
		{manySegments, 3 * time.Second, time.Minute},
		{manySegments, time.Hour, longestRest},
	} {
		if rest := restAfter(Plan{Segments: c.segments}, c.took); rest != c.want {
			t.Errorf("after %v for %d segments the rest is %v, want %v", c.took, c.segments, rest, c.want)
		}
	}
}

func TestAPressingChangeDoesNotWaitOutTheRest(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		l.add(Job{Key: Key{Task: "fill"}}, succeed)
		l.pressing.Add(1)
		time.Sleep(4 * time.Second)
		l.expect(t, 1, 2)
	})
}

func TestAWaitingCallerDoesNotWaitOutTheRest(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		l.add(Job{Key: Key{Task: "first"}, Frees: true}, func() error {
			l.add(Job{Key: Key{Task: "second"}, Frees: true}, succeed)
			return nil
		})
		l.routine.Add(1)
		drain(t, l.Scheduler)
		l.expect(t, 2, 4)
	})
}

func TestAJobThatPausesIsNotPlannedForEachSlice(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		const slices = 240
		l.add(Job{Key: Key{Task: "scrub"}}, func() error {
			if l.runs.Load() == slices {
				return nil
			}
			return Again{After: 250 * time.Millisecond}
		})
		l.Replan()
		drain(t, l.Scheduler)
		l.expect(t, slices, 6)
	})
}

func TestAFailedJobIsTriedAgainThoughNothingChanges(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		l.add(Job{Key: Key{Task: "fill"}}, func() error { return syscall.EIO })
		l.Replan()
		time.Sleep(firstRetry * (1 + 2 + 4))
		l.expect(t, 4, 5)
	})
}

// A walk over the queue for each job would make this test take minutes.
func TestALongRebuildIsPlannedOnceWhetherItsJobsSucceedOrFail(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		for i := range uint64(manySegments) {
			l.add(Job{Key: Key{"fill", i}, Rank: RankRebuild, Kind: report.WorkRebuild, Bytes: 1, Shared: true}, func() error {
				return []error{nil, syscall.EIO, nil, syscall.ENOSPC}[i%4]
			})
		}
		l.Replan()
		l.expect(t, manySegments, 2)
		if p := l.Progress(); len(p.Findings) != 2 || p.Work[0].DoneBytes != manySegments/2 || p.Work[0].TotalBytes != manySegments {
			t.Fatalf("progress is %+v", p)
		}
	})
}

func TestAJobThatAPlanOvertakesRunsOnce(t *testing.T) {
	runLarge(t, func(t *testing.T, l *large) {
		l.add(Job{Key: Key{Task: "slow"}, Rank: RankScrub}, func() error {
			l.add(Job{Key: Key{Task: "urgent"}}, succeed)
			l.Replan()
			return nil
		})
		l.Replan()
		l.expect(t, 2, 3)
	})
}
