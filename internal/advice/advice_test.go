package advice

import (
	"cmp"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

func outline(steps []report.Step) string {
	var words []string
	for _, step := range steps {
		if step.Reconnect != "" {
			words = append(words, "reconnect "+step.Reconnect)
		} else {
			words = append(words, cmp.Or(strings.Join(step.Command, " "), "by hand"))
		}
	}
	return strings.ReplaceAll(strings.Join(words, "; "), report.MountPoint, "M")
}

func withDisk(state report.State, third report.Disk) report.Status {
	third.ID, third.Path = "c", "/c"
	return report.Status{State: state, Disks: []report.Disk{
		{ID: "a", Path: "/a", State: report.DiskOnline}, {ID: "b", Path: "/b", State: report.DiskOnline}, third,
	}}
}

func TestEachCauseOfAbsenceGetsItsOwnRemedy(t *testing.T) {
	missing, faulted := report.DiskMissing, report.DiskFaulted
	for _, c := range []struct {
		state report.DiskState
		cause report.Cause
		want  string
	}{
		{missing, report.CauseGone, "reconnect /c; wait M; replace M /c NEW"},
		{missing, report.CauseBareMountPoint, "reconnect /c; wait M; replace M /c NEW"},
		{missing, report.CauseStranger, "reconnect /c; wait M; replace M /c NEW"},
		{faulted, report.CauseHung, "reconnect /c; wait M; replace M /c NEW"},
		{missing, report.CauseEmptied, "replace M /c; replace M /c NEW"},
		{missing, report.CauseFormer, "replace M /c; replace M /c NEW"},
		{missing, report.CauseUnnamed, "online M /c; replace M /c NEW"},
		{faulted, report.CauseFailed, "online M /c; replace M /c NEW"},
		{faulted, report.CauseReadOnly, "online M /c; replace M /c NEW"},
		{faulted, report.CauseDenied, "online M /c"},
		{faulted, report.CauseFull, "online M /c"},
		{missing, report.CauseLocked, "online M /c"},
		{report.DiskOffline, report.CauseReleased, "online M /c; replace M /c NEW"},
	} {
		if got := outline(For(withDisk(report.Degraded, report.Disk{State: c.state, Cause: c.cause}), true)); got != c.want {
			t.Errorf("a disk that is %s and %s gets %q, want %q", c.state, c.cause, got, c.want)
		}
	}
}

func TestAFindingsOwnExtractTakesThePlaceOfThePlainOne(t *testing.T) {
	s := withDisk(report.Damaged, report.Disk{State: report.DiskOnline})
	s.Findings = []report.Finding{{Gravity: report.Blocked, Steps: []report.Step{
		{Command: []string{"extract", "--keep", "/a"}}, {Command: []string{"mount", "--keep", "/a"}},
	}}}
	if got, want := outline(For(s, false)), "extract --keep /a; mount --keep /a"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheGravestProblemComesFirst(t *testing.T) {
	s := withDisk(report.Degraded, report.Disk{State: report.DiskMissing, Cause: report.CauseGone})
	s.Disks[0].ChecksumErrors = 1
	s.Findings = []report.Finding{
		{Gravity: report.Blocked, Steps: []report.Step{{Command: []string{"add", report.MountPoint, report.NewDisk}}}},
		{Gravity: report.Caution, Steps: []report.Step{{Command: []string{"scrub", report.MountPoint}}}},
	}
	if got, want := outline(For(s, true)), "add M NEW; reconnect /c; wait M; replace M /c NEW; scrub M; replace M /a NEW"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestADiskThatIsBeingReplacedIsAskedForOnlyWhenDataIsLost(t *testing.T) {
	old := report.Disk{State: report.DiskMissing, Cause: report.CauseGone, ReplacedBy: "/b"}
	for state, want := range map[report.State]string{report.Rebuilding: "wait M", report.Damaged: "reconnect /c; wait M"} {
		if got := outline(For(withDisk(state, old), true)); got != want {
			t.Errorf("a %s volume gets %q, want %q", state, got, want)
		}
	}
}

func TestAVolumeAtRestIsGivenOnlyCommandsThatWorkOnIt(t *testing.T) {
	s := withDisk(report.Damaged, report.Disk{State: report.DiskFaulted, Cause: report.CauseReadOnly})
	s.Findings = []report.Finding{{Gravity: report.Caution, Steps: []report.Step{{Command: []string{"scrub", report.MountPoint}}}}}
	const want = "extract --to DIR /a /b /c; mount /a /b /c M"
	if got := outline(For(s, false)); got != want {
		t.Errorf("unmounted it gets %q, want %q", got, want)
	}
	s.ReadOnly = true
	if got := outline(For(s, true)); got != "unmount M; "+want {
		t.Errorf("read-only it gets %q", got)
	}
}

func TestTooFewDisksAreReplacedOnlyIfEveryFileCanBeRead(t *testing.T) {
	s := withDisk(report.Failed, report.Disk{State: report.DiskMissing, Cause: report.CauseGone})
	for damaged, replace := range []string{"replace M /c NEW; ", ""} {
		s.DamagedCount = damaged
		if got, want := outline(For(s, true)), "reconnect /c; wait M; "+replace+"extract --to DIR /a /b"; got != want {
			t.Errorf("with %d damaged files it gets %q, want %q", damaged, got, want)
		}
	}
}

func TestWorkByHandIsAdvisedOnceAndIsFollowedByAWait(t *testing.T) {
	s := withDisk(report.Degraded, report.Disk{State: report.DiskOnline})
	for _, why := range []string{"chown /a", "chown /a", "chown /b"} {
		s.Findings = append(s.Findings, report.Finding{Gravity: report.Blocked, Steps: []report.Step{{Why: why}, {Command: []string{"wait", report.MountPoint}}}})
	}
	if got, want := outline(For(s, true)), "by hand; wait M; by hand; wait M"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestADiskThatLacksOnlyItsLabelIsNamedAndNotSentFor(t *testing.T) {
	s := withDisk(report.Degraded, report.Disk{State: report.DiskMissing, Cause: report.CauseFailed})
	if got, want := outline(For(s, false)), "mount /a /b /c M"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDamageThatASnapshotHoldsGoesOnlyWithTheSnapshot(t *testing.T) {
	s := withDisk(report.Damaged, report.Disk{State: report.DiskOnline})
	s.Snapshots.Count = 3
	for files, want := range map[string]string{
		"a": "by hand",
		".msrfs/snapshots/old/a .msrfs/snapshots/old/d/b":  "snapshot delete M old",
		".msrfs/snapshots/-x/? .msrfs/snapshots/old/a new": "by hand; snapshot delete M -- -x old",
	} {
		s.DamagedFiles = strings.Fields(files)
		s.DamagedCount = len(s.DamagedFiles)
		if got := outline(For(s, true)); got != want {
			t.Errorf("damage to %s gets %q, want %q", files, got, want)
		}
	}
}
