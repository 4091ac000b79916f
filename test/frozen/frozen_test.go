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

// on gives each mount the key, if the volume needs one.
func (z frozenVolume) on(t *testing.T, disks []string) *rig.Volume {
	v := rig.On(t, disks...)
	if z.features&flagEncryption != 0 {
		v.Flags = []string{"--key-file", filepath.Join(v.Dir, "key")}
		rig.Check(t, os.WriteFile(v.Flags[1], []byte(firstSecret), 0o600))
	}
	return v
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
	eachVolume(t, readable, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		v := z.on(t, disks)
		v.Mount()
		verifyAll(t, v.Mnt, z.files(), z.snapshots())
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
		verifyAll(t, v.Mnt, z.files(), z.snapshots())
	})
}

func TestAFrozenVolumeKeepsItsClonesSharedThroughAReshape(t *testing.T) {
	eachVolume(t, []condition{moved, unclean, aged}, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		v := z.on(t, disks)
		v.Mount()
		before := v.Status().Space.UsedBytes
		v.Expect(0, "reshape", "--data", fmt.Sprint(z.data+1), "--parity", fmt.Sprint(z.parity-1), v.Mnt)
		v.Remount()
		verifyAll(t, v.Mnt, z.files(), z.snapshots())
		v.Expect(0, "scrub", v.Mnt)
		if s := v.Status(); s.State != report.Healthy || s.Code.K != z.data+1 || s.Space.UsedBytes > before+before/8 {
			t.Errorf("the volume held %d bytes, and now the status is %+v", before, s)
		}
	})
}

func TestAFrozenVolumeIsDecodedFromItsLastKDisks(t *testing.T) {
	eachVolume(t, readable, func(t *testing.T, z frozenVolume) {
		dir, disks := z.thaw(t)
		before := rig.ReadTree(t, dir)
		v := z.on(t, disks[len(disks)-z.data:])
		v.Mount("-o", "ro")
		verifyAll(t, v.Mnt, z.files(), z.snapshots())
		v.Unmount()
		before.Verify(t, dir)
	})
}

func TestAnUnknownVersionIsRefusedUntouched(t *testing.T) {
	eachVolume(t, []condition{versioned}, func(t *testing.T, z frozenVolume) {
		dir, disks := z.thaw(t)
		demandRefusal(t, z.on(t, disks), dir, "version 3")
	})
}

func TestAnUnknownFeatureIsRefusedUntouched(t *testing.T) {
	z := agedVolume
	// A crash while the flag is being set leaves it on only some disks.
	for name, unflagged := range map[string]int{"on every disk": 0, "on the last disk": z.data + z.parity - 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, disks := z.thaw(t)
			editLabels(t, disks[unflagged:], func(label []byte) { le.PutUint64(label[16:], z.features|1<<40) })
			demandRefusal(t, z.on(t, disks), dir, "feature")
		})
	}
}

// demandRefusal has each verb that opens disks name the cause, and leave dir as it is.
func demandRefusal(t *testing.T, v *rig.Volume, dir, cause string) {
	before := rig.ReadTree(t, dir)
	for _, args := range [][]string{
		v.MountArgs(),
		slices.Concat([]string{"status"}, v.Flags, v.Disks),
		slices.Concat([]string{"extract", "--to", filepath.Join(v.Dir, "out")}, v.Flags, v.Disks),
	} {
		if r := v.Expect(1, args...); !strings.Contains(r.Stderr, cause) {
			t.Errorf("the refusal does not say %q: %v", cause, r)
		}
	}
	v.Expect(1, append([]string{"format"}, v.Disks...)...)
	before.Verify(t, dir)
}
