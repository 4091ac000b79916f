package sim

import (
	"cmp"
	"flag"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/msrfs/msrfs/internal/disk/fake"
)

// A simulator that cannot fail proves nothing, so these tests break the volume.

const huntStories = 100

var (
	onlySites = flag.String("sites", "", "leave out, in turn, each line that syncs and matches this expression")
	survey    = flag.Uint64("survey", 2, "how many stories to tell first, to find those lines")
)

// hunt tells stories in which some syncs do nothing, until one fails.
func hunt(limit uint64, skip func(fake.SyncCall) bool) (told uint64, failure string) {
	for told < limit {
		_, err := Run(Config{Seed: *firstSeed + told, Actions: storyActions, Plot: *mainPlot, SkipSync: skip})
		if told++; err != nil {
			failure, _, _ = strings.Cut(err.Error(), "\n")
			break
		}
	}
	return told, failure
}

func TestLeavingOutTheSyncsOfAnyKindOfFileIsCaught(t *testing.T) {
	for _, name := range []string{"shards/", "shards", "journal/log", "journal/checkpoint", "journal", "label", "."} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			isDir := name == "shards" || name == "journal" || name == "."
			told, failure := hunt(huntStories, func(c fake.SyncCall) bool { return c.Dir == isDir && strings.HasPrefix(c.Name, name) })
			if failure == "" {
				t.Fatalf("%d stories passed", told)
			}
			t.Logf("caught by story %d: %.200s", told, failure)
		})
	}
}

// syncLine is a line that syncs. One line may sync both a file and a directory.
type syncLine struct {
	line string
	dir  bool
}

func (s syncLine) String() string {
	if s.dir {
		return s.line + "(dir)"
	}
	return s.line
}

// lineOf tells apart the callers of the journal's two ways to write.
func lineOf(c fake.SyncCall) syncLine {
	return syncLine{c.Site("(*mirror).write", "(*mirror).blank"), c.Dir}
}

// kindOf tells apart the kinds of file that a line may sync.
func kindOf(c fake.SyncCall) string {
	kind, _, _ := strings.Cut(strings.TrimPrefix(c.Name, "journal/"), ".")
	kind, _, _ = strings.Cut(kind, "/")
	return kind
}

// syncSites returns the lines that sync in some stories, and the kinds of file of each.
func syncSites(t *testing.T, stories uint64) map[syncLine]map[string]bool {
	var mu sync.Mutex
	sites := map[syncLine]map[string]bool{}
	if _, failure := hunt(stories, func(c fake.SyncCall) bool {
		s := lineOf(c)
		mu.Lock()
		defer mu.Unlock()
		if sites[s] == nil {
			sites[s] = map[string]bool{}
		}
		sites[s][kindOf(c)] = true
		return false
	}); failure != "" {
		t.Fatal(failure)
	}
	return sites
}

// Some lines are covered by a later sync, so this reports on each and demands only
// that one is caught.
func TestLeavingOutOneLineThatSyncsIsCaught(t *testing.T) {
	if *onlySites == "" {
		t.Skip("this takes minutes, so it runs only with -sites")
	}
	sites, pattern, caught := syncSites(t, *survey), regexp.MustCompile(*onlySites), 0
	for _, s := range slices.SortedFunc(maps.Keys(sites), func(a, b syncLine) int { return strings.Compare(a.String(), b.String()) }) {
		if !pattern.MatchString(s.String()) {
			continue
		}
		told, failure := hunt(cmp.Or(*stories, huntStories), func(c fake.SyncCall) bool {
			// Finding the line is slow, so the cheap tests come first.
			return c.Dir == s.dir && sites[s][kindOf(c)] && lineOf(c) == s
		})
		if failure == "" {
			t.Logf("%v: NOT caught in %d stories", s, told)
			continue
		}
		if _, err := Run(Config{Seed: *firstSeed + told - 1, Actions: storyActions, Plot: *mainPlot}); err != nil {
			t.Fatalf("the story fails with every sync in place: %v", err)
		}
		t.Logf("%v: caught by story %d: %.200s", s, told, failure)
		caught++
	}
	if caught == 0 {
		t.Errorf("no line that matches %q was missed", pattern)
	}
}
