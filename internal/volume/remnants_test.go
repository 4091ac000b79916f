package volume

import (
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
)

func TestAQuietSideSaysHowToBeRidOfSegmentsThatItCannotRebuild(t *testing.T) {
	r := newRig(t, 6, 2, 1, fake.DefaultCapacity)
	r.append("dead", 2<<20)
	r.settle(report.Healthy)
	r.remove("dead")
	r.check(r.Sync())
	r.world.Kill()
	_ = r.Close() // its disks are gone
	r.world.Restart()

	r.alone(r.paths[:2], true, func() {
		s := r.settle(report.Degraded)
		if !slices.ContainsFunc(s.Advice, func(step report.Step) bool { return strings.Contains(step.Why, "change any file") }) {
			t.Fatalf("the advice is %+v", s.Advice)
		}
		r.append("new", 1)
		r.settle(report.Healthy)
	})
}
