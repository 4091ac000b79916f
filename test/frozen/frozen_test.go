package frozen

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// thaw unpacks a volume, and returns the directory that holds its disks.
func (z frozenVolume) thaw(t *testing.T) (dir string, disks []string) {
	dir = rig.Scratch(t)
	rig.Exec(t, "tar", "-xzf", z.archive(), "-C", dir)
	disks, err := filepath.Glob(filepath.Join(dir, "d*"))
	rig.Check(t, err)
	return dir, disks
}

func eachVolume(t *testing.T, conditions []condition, test func(*testing.T, frozenVolume)) {
	for _, z := range volumes {
		if slices.Contains(conditions, z.condition) {
			t.Run(z.name, func(t *testing.T) {
				t.Parallel()
				test(t, z)
			})
		}
	}
}

func TestAFrozenVolumeMountsScrubsCleanAndTakesWrites(t *testing.T) {
	eachVolume(t, []condition{whole, moved, degraded, unclean}, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		v := rig.On(t, disks...)
		v.Mount()
		verifyContents(t, v.Mnt)
		state, exitCode := report.Healthy, 0
		if z.condition == degraded {
			state, exitCode = report.Degraded, 3
		}
		v.Expect(exitCode, "scrub", v.Mnt)
		if s := v.Status(); s.State != state || s.Scrub.HealedBytes != 0 || s.Code.Family != string(z.family) {
			t.Errorf("the status is %+v", s)
		}
		added := rig.WriteTree(t, v.Path("added"), rig.Seed(t), 5)
		v.Remount()
		added.Verify(t, v.Path("added"))
		rig.Check(t, os.RemoveAll(v.Path("added")))
		verifyContents(t, v.Mnt)
	})
}

func TestAFrozenVolumeKeepsItsClonesSharedThroughAReshape(t *testing.T) {
	eachVolume(t, []condition{moved, unclean}, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		v := rig.On(t, disks...)
		v.Mount()
		before := v.Status().Space.UsedBytes
		v.Expect(0, "reshape", "--data", fmt.Sprint(z.data+1), "--parity", fmt.Sprint(z.parity-1), v.Mnt)
		v.Remount()
		verifyContents(t, v.Mnt)
		v.Expect(0, "scrub", v.Mnt)
		if s := v.Status(); s.State != report.Healthy || s.Code.K != z.data+1 || s.Space.UsedBytes > before+before/8 {
			t.Errorf("the volume held %d bytes, and now the status is %+v", before, s)
		}
	})
}

func TestAFrozenVolumeIsDecodedFromItsLastKDisks(t *testing.T) {
	eachVolume(t, []condition{whole, moved, degraded, unclean}, func(t *testing.T, z frozenVolume) {
		dir, disks := z.thaw(t)
		before := rig.ReadTree(t, dir)
		v := rig.On(t, disks[len(disks)-z.data:]...)
		v.Mount("-o", "ro")
		verifyContents(t, v.Mnt)
		v.Unmount()
		before.Verify(t, dir)
	})
}

func TestAnUnknownVersionIsRefusedUntouched(t *testing.T) {
	eachVolume(t, []condition{versioned}, func(t *testing.T, z frozenVolume) {
		dir, disks := z.thaw(t)
		before := rig.ReadTree(t, dir)
		v := rig.On(t, disks...)
		for _, args := range [][]string{
			v.MountArgs(),
			append([]string{"status"}, disks...),
			append([]string{"extract", "--to", filepath.Join(v.Dir, "out")}, disks...),
		} {
			if r := v.Expect(1, args...); !strings.Contains(r.Stderr, "version 3") {
				t.Errorf("the refusal does not name the version: %v", r)
			}
		}
		v.Expect(1, append([]string{"format"}, disks...)...)
		before.Verify(t, dir)
	})
}
