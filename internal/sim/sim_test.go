package sim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
)

const (
	storyActions = 300
	quickStories = 12
	// fullCrashPoints is what MSRFS_FULL=1 goes on for.
	fullCrashPoints = 15_000
	// maxFailures ends a long run that is going badly.
	maxFailures = 20
)

var (
	firstSeed   = flag.Uint64("first", 1, "the seed of the first story")
	stories     = flag.Uint64("stories", 0, "how many stories to tell; 0 is the fixed set")
	crashPoints = flag.Int("crashes", 0, "tell stories until so many crash points have been tried")
	mainPlot    = flag.String("plot", "", "the plot that takes up most of each story")
	actions     = flag.Int("actions", storyActions, "the length of each story")
)

func TestMain(m *testing.M) {
	// A story keeps little and drops much, so collecting less often saves a good part of its time.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
	os.Exit(m.Run())
}

// tell runs one story as a subtest.
func tell(t *testing.T, c Config) (counts Counts, passed bool) {
	passed = t.Run(fmt.Sprint("seed=", c.Seed), func(t *testing.T) {
		// An index on a real directory is slow to open, so few stories have one.
		if c.Seed%12 == 0 {
			c.StateDir = t.TempDir()
		}
		var err error
		if counts, err = Run(c); err != nil {
			t.Error(err)
		}
	})
	return counts, passed
}

// season hands out seeds until enough has been done, and sums what the stories did.
type season struct {
	mu           sync.Mutex
	told, failed uint64
	total        Counts
}

func (s *season) next() (seed uint64, more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tried := s.total.CrashPoints()
	switch {
	case s.failed >= maxFailures:
	case *stories > 0:
		more = s.told < *stories
	case *crashPoints > 0:
		more = tried < *crashPoints
	case os.Getenv("MSRFS_FULL") == "1":
		more = tried < fullCrashPoints
	default:
		more = s.told < quickStories
	}
	if more {
		s.told++
	}
	return *firstSeed + s.told - 1, more
}

func (s *season) add(counts Counts, passed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total.Add(counts); !passed {
		s.failed++
	}
}

func TestThePromisesHoldThroughFaultsAndCrashes(t *testing.T) {
	var s season
	var tellers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		tellers.Go(func() {
			for seed, more := s.next(); more; seed, more = s.next() {
				s.add(tell(t, Config{Seed: seed, Actions: *actions, Plot: *mainPlot}))
			}
		})
	}
	tellers.Wait()
	t.Logf("%d stories, %d failed, %d crash points: %+v", s.told, s.failed, s.total.CrashPoints(), s.total)
}

// The fixed set of stories could miss a plot, so each gets a short story of its own.
// Their seeds take turns at the features.
func TestEachPlotEndsWell(t *testing.T) {
	for i, name := range slices.Sorted(maps.Keys(new(story).plots())) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tell(t, Config{Seed: *firstSeed + uint64(i%4), Actions: 16, Plot: name})
		})
	}
}
