package repair_test

import (
	"errors"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

// A mount that is killed while it heals leaves the right bytes in the cache alone.
func TestWhatAScrubPassesIsOnTheMedium(t *testing.T) {
	r := newRig(t, 3, 2, 1)
	r.put("a", 16*shardBytes)
	r.waitFor(report.Healthy)
	want := r.shards(at(0))
	b, err := r.world.Open(at(0), false)
	r.check(err)
	for name, content := range want {
		r.world.FlipBit(at(0), name, int64(len(content))*8-1)
		err = errors.Join(err, b.WriteAt(name, content, 0))
	}
	r.check(errors.Join(err, b.Close(), r.StartScrub(0)))
	r.waitFor(report.Healthy)
	r.crash(r.world.PowerCut)
	if !r.shards(at(0)).equal(want) {
		t.Error("damage that the scrub passed is back after a power cut")
	}
}
