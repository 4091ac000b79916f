package faults

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// mountedApart runs use with one side mounted, on a machine of its own. With blanks,
// empty directories stand in for the other disks meanwhile.
func mountedApart(t *testing.T, v *rig.Volume, side []string, blanks bool, use func()) {
	t.Helper()
	all := v.Disks
	others := slices.DeleteFunc(slices.Clone(all), func(d string) bool { return slices.Contains(side, d) })
	for _, d := range others {
		if rig.Check(t, os.Rename(d, d+".away")); blanks {
			rig.Check(t, os.Mkdir(d, 0o755))
		}
	}
	v.Disks, v.State = side, filepath.Join(v.Dir, "state-"+filepath.Base(side[0]))
	v.Mount()
	use()
	v.Unmount()
	for _, d := range others {
		rig.Check(t, os.RemoveAll(d))
		rig.Check(t, os.Rename(d+".away", d))
	}
	v.Disks = all
}

func TestHalvesThatOnlyHealedThemselvesRejoinInFullHealth(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	want := rig.Files{"old": rig.WriteFile(t, v.Path("old"), 1, 2*MiB)}
	v.Unmount()
	for side := range slices.Chunk(v.Disks, 2) {
		mountedApart(t, v, side, true, func() {
			v.Wait()
			want.Verify(t, v.Mnt)
		})
	}
	v.Mount()
	v.Wait()
	if s := v.Status(); s.State != report.Healthy || s.Tolerates != 2 || len(s.Disks) != 4 || len(s.Problems) > 0 {
		t.Fatalf("%+v", s)
	}
	v.Unmount()
	for side := range slices.Chunk(v.Disks, 2) {
		mountedApart(t, v, side, false, func() { want.Verify(t, v.Mnt) })
	}
}

// offered returns the arguments of the command in a message that has the verb, and
// keeps one of the disks.
func offered(t *testing.T, message, verb string, side []string) []string {
	t.Helper()
	for line := range strings.Lines(message) {
		if words := strings.Fields(line); len(words) > 3 && words[0] == "msrfs" && words[1] == verb && slices.Contains(side, words[3]) {
			return words[1:]
		}
	}
	t.Fatalf("no %s for %v is offered in: %s", verb, side, message)
	return nil
}

func TestTheCommandsThatARefusedSplitOffersKeepTheShardsOfBothSides(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6, "--data", "2", "--parity", "1")
	old := rig.Files{}
	for i, name := range []string{"a", "b", "c"} {
		old[name] = rig.WriteFile(t, v.Path(name), uint64(i), MiB)
		v.Wait() // which ends the segment, so that the next may lie on other disks
	}
	v.Unmount()
	left, right := v.Disks[:3], v.Disks[3:]
	wantLeft, wantRight := maps.Clone(old), maps.Clone(old)
	mountedApart(t, v, left, false, func() { wantLeft["left"] = rig.WriteFile(t, v.Path("left"), 4, MiB) })
	mountedApart(t, v, right, false, func() { wantRight["right"] = rig.WriteFile(t, v.Path("right"), 5, MiB) })

	var before []rig.Files
	for _, d := range v.Disks {
		before = append(before, rig.ReadTree(t, d))
	}
	refusal, mounted := v.TryMount()
	if mounted || refusal.Code != exitFailed {
		t.Fatalf("want a refusal, but %v", refusal)
	}
	if r := v.Expect(exitDegraded, append([]string{"status", "--check"}, v.Disks...)...); !strings.Contains(r.Stdout, "mounted apart") {
		t.Fatal(r)
	}
	extract := offered(t, refusal.Stderr, "extract", right)
	v.Must(extract...)
	wantRight.Verify(t, filepath.Join(v.Dir, report.Directory))
	v.Mount("-o", "ro", "--keep", right[1])
	wantRight.Verify(t, v.Mnt)
	v.Unmount()
	for i, d := range v.Disks {
		before[i].Verify(t, d)
	}

	v.Mount(offered(t, refusal.Stderr, "mount", left)[1:3]...)
	v.Wait()
	wantLeft.Verify(t, v.Mnt)
	v.Remount()
	if s := v.Status(); s.State != report.Healthy || s.Tolerates != 1 {
		t.Fatalf("%+v", s)
	}
	// What only the other side wrote is still on its disks, under some name.
	for i, d := range right {
		now := slices.Collect(maps.Values(rig.ReadTree(t, d)))
		for name, file := range before[len(left)+i] {
			if strings.HasPrefix(name, "shards/") && !slices.Contains(now, file) {
				t.Errorf("%s is gone from %s", name, d)
			}
		}
	}
}
