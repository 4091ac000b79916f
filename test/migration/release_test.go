package migration

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/test/rig"
)

// releaseCommit is the last release of format 1.
const releaseCommit = "b5c9d3f5733bbccaf4eed7d093d4c29ff59f7510"

func TestMain(m *testing.M) { rig.Main(m) }

// release is the program that writes format 1. A checkout with no history cannot build it.
// This build then stands in, and the labels are lowered after it.
type release struct {
	binary  string
	standIn bool
}

func buildRelease(t *testing.T) release {
	dir := rig.Scratch(t)
	archive, binary := filepath.Join(dir, "source.tar"), filepath.Join(dir, "msrfs")
	if out, err := exec.Command("git", "-C", "../..", "archive", "--output", archive, releaseCommit).CombinedOutput(); err != nil {
		t.Logf("this build stands in for the release, which is not in the history: %v: %s", err, out)
		return release{binary: rig.Binary(t), standIn: true}
	}
	rig.Exec(t, "tar", "-xf", archive, "-C", dir)
	rig.Exec(t, "env", "CGO_ENABLED=0", "go", "build", "-C", dir, "-buildvcs=false", "-o", binary, "./cmd/msrfs")
	return release{binary: binary}
}

func (r release) run(t *testing.T, v *rig.Volume, args ...string) rig.Result {
	cmd := v.Command(args...)
	cmd.Path, cmd.Args[0] = r.binary, r.binary
	return rig.Start(t, cmd).Wait()
}

func (r release) must(t *testing.T, v *rig.Volume, args ...string) {
	t.Helper()
	if result := r.run(t, v, args...); result.Code != 0 {
		t.Fatal(result)
	}
}

// unmount tries again while a child that another test is forking keeps the mount busy.
func (r release) unmount(t *testing.T, v *rig.Volume) {
	rig.Eventually(t, "the volume is unmounted", func() bool { return r.run(t, v, "unmount", v.Mnt).Code == 0 })
}

// write mounts a volume, adds files in a directory, and unmounts it.
func (r release) write(t *testing.T, v *rig.Volume, dir string) rig.Files {
	t.Helper()
	r.must(t, v, v.MountArgs()...)
	files := rig.WriteTree(t, v.Path(dir), rig.Seed(t)+uint64(len(dir)), 8)
	r.unmount(t, v)
	if r.standIn {
		lowerLabels(t, v.Disks)
	}
	return files
}

// newVolume returns a volume of 2 data and 2 parity disks, and the files in its "old".
func (r release) newVolume(t *testing.T) (*rig.Volume, rig.Files) {
	v := rig.New(t, 4)
	r.must(t, v, append([]string{"format"}, v.Disks...)...)
	old := r.write(t, v, "old")
	hasVersion(t, 1, v.Disks...)
	return v, old
}

// refuses demands that the release names the version of the disks, and changes nothing.
// It goes by the version field of a label whose checksum is sound, which hasVersion checks.
func (r release) refuses(t *testing.T, v *rig.Volume) {
	t.Helper()
	hasVersion(t, 2, v.Disks[len(v.Disks)-1])
	if r.standIn {
		return
	}
	before := rig.ReadTree(t, v.Dir)
	for _, args := range append(readers(v), v.MountArgs(), v.MountArgs("-o", "ro")) {
		if result := r.run(t, v, args...); result.Code != 1 || !strings.Contains(result.Stderr, "format version 2") {
			t.Errorf("the release does not refuse the version: %v", result)
		}
	}
	before.Verify(t, v.Dir)
}

func readers(v *rig.Volume) [][]string {
	return [][]string{
		append([]string{"status"}, v.Disks...),
		append([]string{"extract", "--to", filepath.Join(v.Dir, "extracted")}, v.Disks...),
	}
}

func eachLabel(t *testing.T, disks []string, fn func(path string, label []byte)) {
	for _, d := range disks {
		for _, name := range disk.LabelFiles {
			label, err := os.ReadFile(filepath.Join(d, name))
			rig.Check(t, err)
			fn(filepath.Join(d, name), label)
		}
	}
}

func hasVersion(t *testing.T, want uint32, disks ...string) {
	t.Helper()
	eachLabel(t, disks, func(path string, label []byte) {
		end := len(label) - 8
		if got := binary.LittleEndian.Uint32(label[8:]); got != want || binary.LittleEndian.Uint64(label[end:]) != xxhash.Sum64(label[:end]) {
			t.Fatalf("%s has version %d, want %d with a sound checksum", path, got, want)
		}
	})
}

func lowerLabels(t *testing.T, disks []string) {
	eachLabel(t, disks, func(path string, label []byte) {
		end := len(label) - 8
		binary.LittleEndian.PutUint32(label[8:], 1)
		binary.LittleEndian.PutUint64(label[end:], xxhash.Sum64(label[:end]))
		rig.Check(t, os.WriteFile(path, label, 0o600))
	})
}

func TestBesideTheRelease(t *testing.T) {
	r := buildRelease(t)
	for name, test := range map[string]func(release, *testing.T){
		"it refuses a new volume and a migrated one":   release.refusesFormat2,
		"it goes on after a mount that only reads":     release.outlastsAReader,
		"disks that it writes to afterwards are split": release.splitsTheStaleDisks,
		"it serves the far end of a migration":         release.serves,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(r, t)
		})
	}
}

func (r release) refusesFormat2(t *testing.T) {
	v := rig.New(t, 2)
	v.Format()
	r.refuses(t, v)

	v, old := r.newVolume(t)
	shards := shardsOf(t, v.Disks)
	v.Mount()
	v.Wait()
	old.Verify(t, v.Path("old"))
	v.Unmount()
	if diff := shards.Diff(shardsOf(t, v.Disks)); diff != "" || len(shards) == 0 {
		t.Errorf("of %d shards, the migration changed these: %s", len(shards), diff)
	}
	r.refuses(t, v)
}

func (r release) outlastsAReader(t *testing.T) {
	v, old := r.newVolume(t)
	v.Mount("-o", "ro")
	old.Verify(t, v.Path("old"))
	v.Unmount()
	later := r.write(t, v, "later")
	v.Mount()
	old.Verify(t, v.Path("old"))
	later.Verify(t, v.Path("later"))
}

func (r release) splitsTheStaleDisks(t *testing.T) {
	v, old := r.newVolume(t)
	all := slices.Clone(v.Disks)
	stale, migrated := all[:2], all[2:]
	without := func(away []string, use func()) {
		for _, d := range away {
			rig.Check(t, os.Rename(d, d+".away"))
		}
		use()
		for _, d := range away {
			rig.Check(t, os.Rename(d+".away", d))
		}
	}
	var kept rig.Files
	without(stale, func() {
		v.Mount()
		kept = rig.WriteTree(t, v.Path("kept"), rig.Seed(t), 8)
		v.Unmount()
	})
	hasVersion(t, 1, stale...)
	r.refuses(t, v)

	// The release finds the migrated disks at their paths, and must leave them alone.
	before := []rig.Files{rig.ReadTree(t, migrated[0]), rig.ReadTree(t, migrated[1])}
	state := v.State
	v.Disks = stale
	if !r.standIn {
		// Only an index that it can read tells it that these are stale. Either way it must
		// show nothing of format 2.
		if result := r.run(t, v, v.MountArgs()...); result.Code == 0 {
			if _, err := os.Stat(v.Path("kept")); err == nil {
				t.Error("the release shows files that its disks do not have")
			}
			r.unmount(t, v)
		} else if t.Log(result); !strings.Contains(result.Stderr, "index") {
			t.Error("the refusal does not name the index")
		}
	}
	v.State += ".release"
	if r.standIn {
		without(migrated, func() { r.write(t, v, "given up") })
	} else {
		r.write(t, v, "given up")
	}
	for i, d := range migrated {
		before[i].Verify(t, d)
	}

	v.Disks, v.State = all, state
	if result, mounted := v.TryMount(); mounted || !strings.Contains(result.Stderr, "--keep") {
		t.Fatalf("the split was not refused: %v", result)
	}
	hasVersion(t, 1, stale...)
	v.Mount("--keep", migrated[0])
	v.Wait()
	hasVersion(t, 2, all...)
	old.Verify(t, v.Path("old"))
	kept.Verify(t, v.Path("kept"))
}

func (r release) serves(t *testing.T) {
	v, old := r.newVolume(t)
	dirs := slices.Clone(v.Disks)
	for i, d := range dirs {
		v.Disks[i] = "ssh://localhost" + d
	}
	// In place of ssh, this runs the command on this machine.
	v.Flags = []string{"--ssh-command", fmt.Sprintf(`sh -c 'for last; do :; done; eval "exec $0 ${last#msrfs}"' %s`, r.binary)}
	v.Mount()
	added := rig.WriteTree(t, v.Path("added"), rig.Seed(t), 8)
	v.Remount()
	v.Must("scrub", v.Mnt)
	hasVersion(t, 2, dirs...)
	old.Verify(t, v.Path("old"))
	added.Verify(t, v.Path("added"))
}
