package faults

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// plainly runs msrfs with no right to pass over permissions.
func plainly(t *testing.T, args ...string) rig.Result {
	t.Helper()
	plain := []string{"--bounding-set", "-dac_override,-dac_read_search,-fowner", rig.Binary(t)}
	return rig.Start(t, exec.CommandContext(t.Context(), "setpriv", append(plain, args...)...)).Wait()
}

func plainStatus(t *testing.T, paths ...string) (s report.Status) {
	t.Helper()
	rig.Check(t, json.Unmarshal([]byte(plainly(t, append([]string{"status", "--json"}, paths...)...).Stdout), &s))
	return s
}

// atRest returns an unmounted volume with one file.
func atRest(t *testing.T, disks int, formatFlags ...string) (*rig.Volume, rig.Files) {
	v := rig.Mounted(t, disks, formatFlags...)
	want := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 3*MiB)}
	v.Unmount()
	return v, want
}

func TestDisksOnWhichNoShardMayBeMadeAreNamedAndDoNotPassForHealthy(t *testing.T) {
	t.Parallel()
	v, want := atRest(t, 3)
	if r := plainly(t, slices.Concat([]string{"mount", "--state", v.State}, v.Disks, []string{v.Mnt})...); r.Code != 0 {
		t.Fatal(r)
	}
	chmod := func(mode string) {
		for _, d := range v.Disks[1:] {
			rig.Exec(t, "chmod", mode, filepath.Join(d, "shards"))
		}
	}
	chmod("u-w")
	rig.Start(t, exec.CommandContext(t.Context(), "dd", "if=/dev/urandom", "of="+v.Path("b"), "bs=1M", "count=2", "conv=fsync")).Wait()
	if s := v.Status(); s.State == report.Healthy {
		t.Fatalf("status is %+v", s)
	}
	if r := v.Run("wait", v.Mnt); r.Code == 0 || !strings.Contains(r.Stderr, "shards: permission denied") {
		t.Errorf("wait gave %v", r)
	}
	chmod("u+w")
	v.Must("wait", v.Mnt)
	v.Must("status", "--check", v.Mnt)
	rig.Exec(t, "rm", "-f", v.Path("b"))
	want.Verify(t, v.Mnt)
	v.Must("unmount", v.Mnt)
}

func TestFilesOnDisksThatRefuseThisUserAreNotCalledDamaged(t *testing.T) {
	t.Parallel()
	v, _ := atRest(t, 3, "--data", "1", "--parity", "1")
	for _, d := range v.Disks {
		if shards, _ := filepath.Glob(filepath.Join(d, "shards", "*")); len(shards) > 0 {
			rig.Exec(t, "chown", "-R", "4321", d)
		}
	}
	s := plainStatus(t, v.Disks...)
	if s.State != report.Degraded || s.DamagedCount > 0 || !strings.Contains(strings.Join(s.Problems, ""), "permission is denied") {
		t.Errorf("status is %+v", s)
	}
}

func TestShardsThatCannotBeListedAreNotCountedOn(t *testing.T) {
	t.Parallel()
	v, _ := atRest(t, 4)
	rig.Exec(t, "chown", "4321", filepath.Join(v.Disks[0], "shards"))
	if s := plainStatus(t, v.Disks...); s.Tolerates != 1 || s.DamagedCount > 0 {
		t.Errorf("status is %+v", s)
	}
}
