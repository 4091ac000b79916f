package commit_test

import (
	"testing"

	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

func TestOnlyAFenceWritesWhenNothingHasChangedAndOnlyOnce(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, 64<<20)
	r.Append("file", 100)
	r.Close()
	r.Open()
	writes := func(commit func() error) bool {
		before := r.World.Mutations()
		r.Check(commit())
		return r.World.Mutations() != before
	}
	if writes(r.Commit.Sync) {
		t.Error("a commit with nothing to record wrote to the disks")
	}
	if !writes(r.Commit.Fence) {
		t.Error("the first fence left no record")
	}
	if writes(r.Commit.Fence) {
		t.Error("the second fence wrote again")
	}
}
