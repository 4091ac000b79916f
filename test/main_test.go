package test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

const (
	KiB = rig.KiB
	MiB = rig.MiB
	GiB = rig.GiB
)

// The exit codes that scripts rely on.
const (
	exitFailed   = 1
	exitUsage    = 2
	exitDegraded = 3
	exitDamaged  = 4
)

func TestMain(m *testing.M) { rig.MainSideBySide(m) }

// near demands that a figure is within 5% of its goal.
func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	t.Logf("%s: %.3f, against %.3f", what, got, want)
	if !(math.Abs(got-want) <= 0.05*want) {
		t.Errorf("%s is not within 5%%", what)
	}
}

// atMost demands that a figure is within its limit.
func atMost(t *testing.T, what string, got, limit float64) {
	t.Helper()
	t.Logf("%s: %.3f, at most %.3f", what, got, limit)
	if !(got <= limit) {
		t.Errorf("%s is over the limit", what)
	}
}

// timed is atMost for a figure that depends on the machine's load. Only a full
// run, which has the machine to itself, is held to it.
func timed(t *testing.T, what string, got, limit float64) {
	t.Helper()
	if rig.Full() {
		atMost(t, what, got, limit)
	}
}

func ratio(a, b int64) float64 { return float64(a) / float64(b) }

func inMiB(bytes int64) float64 { return ratio(bytes, MiB) }

// mentions demands that text has one of the phrases, in any case.
func mentions(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(strings.ToLower(text), strings.ToLower(phrase)) {
			return
		}
	}
	t.Errorf("none of %q is in:\n%s", phrases, text)
}

// expectState demands a state of the volume, and a margin.
func expectState(t *testing.T, v *rig.Volume, state report.State, tolerates int) report.Status {
	t.Helper()
	s := v.Status()
	if s.State != state || s.Tolerates != tolerates {
		t.Fatalf("the volume is %s and tolerates %d, want %s and %d", s.State, s.Tolerates, state, tolerates)
	}
	return s
}

// untilEvent waits for an event of a kind, about a disk unless that is empty.
func untilEvent(t *testing.T, v *rig.Volume, kind report.EventKind, disk string) (found report.Event) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("the event log has %s %s", kind, disk), func() bool {
		for _, found = range v.Events() {
			if found.Kind == kind && (disk == "" || found.Disk == disk) {
				return true
			}
		}
		return false
	})
	return found
}
