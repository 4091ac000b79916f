package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// goSource returns the Go source tree, or in a quick run one part of it.
func goSource(t *testing.T, part string) string {
	t.Helper()
	root := strings.TrimSpace(rig.Exec(t, "go", "env", "GOROOT"))
	dir, err := filepath.EvalSymlinks(filepath.Join(root, "src", rig.Size(part, ".")))
	rig.Check(t, err)
	return dir
}

// copyIn is cp -a into the volume's data directory.
func copyIn(t *testing.T, v *rig.Volume, source string) rig.Files {
	t.Helper()
	rig.Exec(t, "cp", "-a", source, v.Path(data))
	return rig.ReadTree(t, source)
}

func TestRealFilesFitTightlyAndOutliveThreeDisksAndTheIndex(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := copyIn(t, v, goSource(t, "net"))
	want["large"] = rig.WriteFile(t, v.Path(data, "large"), rig.Seed(t), rig.Size[int64](32*MiB, GiB))
	v.Remount()
	want.Verify(t, v.Path(data))
	v.Unmount()
	atMost(t, "shard bytes over n/k of the data", ratio(usage(t, "shards", v.Disks...), 2*want.Bytes()), 1.05)

	survives(t, v, want, v.Disks[0], v.Disks[2], v.Disks[4])
	destroy(t, v.Disks[3:]...)
	v.Mount()
	want.Verify(t, v.Path(data))
	expectState(t, v, report.Degraded, 0)
	v.Unmount()

	destroy(t, v.State)
	v.Mount()
	want["late"] = rig.WriteFile(t, v.Path(data, "late"), 1, 3*MiB)
	v.Remount()
	want.Verify(t, v.Path(data))
}

func TestAnyThreeOfSixDisksAreEnough(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6)
	want := fill(t, v, rig.Size[int64](6*MiB, 128*MiB))
	v.Unmount()
	for _, lost := range subsets(v.Disks, 3) {
		survives(t, v, want, lost...)
	}
}

func subsets(of []string, size int) (all [][]string) {
	if size == 0 {
		return [][]string{nil}
	}
	for i, first := range of {
		for _, rest := range subsets(of[i+1:], size-1) {
			all = append(all, append([]string{first}, rest...))
		}
	}
	return all
}

func TestDemoRepairsVerifiesAndCleansUp(t *testing.T) {
	t.Parallel()
	v := rig.On(t)
	temporary := filepath.Join(v.Dir, "tmp")
	rig.Check(t, os.Mkdir(temporary, 0o755))
	demo := exec.Command("sh", "demo", rig.Binary(t), goSource(t, "net"))
	demo.Env = append(v.Command().Env, "TMPDIR="+temporary)
	r := rig.Start(t, demo).Wait()
	if r.Code != 0 {
		t.Fatal(r)
	}
	mentions(t, r.Stdout, "cp -a mnt/.msrfs/snapshots/before/files")
	mentions(t, r.Stdout, "per rebuilt byte. Reed-Solomon reads 3.00.")
	rig.Files{}.Verify(t, temporary)
}
