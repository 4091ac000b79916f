package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/test/rig"
)

// forgeFirst unmounts, and changes the first record of a kind on every disk. Nil deletes it.
func forgeFirst(t *testing.T, v *rig.Volume, kind string, value []byte) {
	t.Helper()
	v.Unmount()
	logtest.Forge(t, disk.OpenDir, v.Disks, func(records logtest.Records) {
		key := records.Keys(kind)[0]
		if records[key] = value; value == nil {
			delete(records, key)
		}
	})
}

func shardsOf(t *testing.T, v *rig.Volume) (paths []string) {
	t.Helper()
	for _, d := range v.Disks {
		found, err := filepath.Glob(filepath.Join(d, "shards", "*"))
		rig.Check(t, err)
		paths = append(paths, found...)
	}
	return paths
}

func TestALostCounterFreesNothingAndIsMended(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 2*MiB)}
	forgeFirst(t, v, "u", nil)
	v.Mount()
	v.Wait()
	files.Verify(t, v.Mnt)
	v.Must("scrub", v.Mnt)
	if s := v.Status(); len(s.Problems) > 0 {
		t.Errorf("status still has %q", s.Problems)
	}
	rig.Check(t, os.Remove(v.Path("a")))
	rig.Eventually(t, "the shards are freed", func() bool {
		v.Wait()
		return len(shardsOf(t, v)) == 0
	})
}

func TestABadSegmentRecordCostsOnlyItsOwnFiles(t *testing.T) {
	t.Parallel()
	for name, value := range map[string][]byte{"malformed": {0}, "missing": nil} {
		t.Run(name, func(t *testing.T) {
			v := rig.Mounted(t, 4)
			rig.WriteFile(t, v.Path("a"), 1, MiB)
			v.Wait()
			doomed := shardsOf(t, v)
			files := rig.Files{"b": rig.WriteFile(t, v.Path("b"), 2, MiB)}
			forgeFirst(t, v, "s", value)

			out := filepath.Join(v.Dir, "out")
			v.Expect(exitDamaged, append([]string{"status", "--check"}, v.Disks...)...)
			if r := v.Run(append([]string{"extract", "--to", out}, v.Disks...)...); r.Code == 0 {
				t.Errorf("extract hides the loss: %v", r)
			}
			if got, err := rig.ReadFile(filepath.Join(out, "b")); err != nil || got.Sum != files["b"].Sum {
				t.Errorf("extract did not save the sound file: %v", err)
			}

			v.Mount()
			v.Expect(exitDamaged, "scrub", v.Mnt)
			if _, err := os.ReadFile(v.Path("a")); !errors.Is(err, syscall.EIO) {
				t.Errorf("the damaged file read as %v", err)
			}
			kept := shardsOf(t, v)
			if s := v.Status(); !slices.Equal(s.DamagedFiles, []string{"a"}) || len(kept) != 2*len(doomed) {
				t.Errorf("%q are damaged, and the shards are %q", s.DamagedFiles, kept)
			}
			rig.Check(t, os.Remove(v.Path("a")))
			v.Until("the report is cleared", func(s report.Status) bool {
				return s.State == report.Healthy && len(s.Problems) == 0 && len(shardsOf(t, v)) == len(doomed)
			})
			v.Remount()
			v.Wait()
			files.Verify(t, v.Mnt)
		})
	}
}

func TestAReshapeThatFindsNoRoomStopsAndSaysWhy(t *testing.T) {
	t.Parallel()
	var disks []string
	for range 6 {
		disks = append(disks, rig.Tmpfs(t, 40*MiB))
	}
	v := rig.On(t, disks...)
	v.Format("--parity", "1")
	v.Mount()
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 100*MiB)}
	v.Unmount()
	// The new code is on record before any of its work is done.
	setCode(t, v, 4, 2)
	if _, err := rig.TryWriteFile(filepath.Join(disks[2], "other"), 2, 40*MiB); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	for range 2 {
		v.Mount()
		wait := rig.Start(t, v.Command("wait", v.Mnt))
		rig.Eventually(t, "wait returns", func() bool {
			if written := writtenBy(t, v.Daemon().PID()); written > 4*files.Bytes() {
				t.Fatalf("the daemon has written %d bytes for files of %d", written, files.Bytes())
			}
			return wait.Exited()
		})
		if r := wait.Wait(); r.Code == 0 || !strings.Contains(r.Output(), "no room") || !strings.Contains(r.Output(), "msrfs add") {
			t.Errorf("wait does not say why the reshape has stopped: %v", r)
		}
		v.Unmount()
	}
	rig.Check(t, os.Remove(filepath.Join(disks[2], "other")))
	v.Mount()
	v.Wait()
	files.Verify(t, v.Mnt)
}

func setCode(t *testing.T, v *rig.Volume, data, parity int) {
	t.Helper()
	opened, err := volume.Open(volume.Options{Disks: v.Disks, Open: disk.OpenDir, Manual: true})
	rig.Check(t, err)
	rig.Check(t, errors.Join(opened.Reshape(data, parity, 0, ""), opened.Close()))
}

func writtenBy(t *testing.T, pid int) (bytes int64) {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", pid))
	rig.Check(t, err)
	var read int64
	_, err = fmt.Sscanf(string(text), "rchar: %d\nwchar: %d", &read, &bytes)
	rig.Check(t, err)
	return bytes
}
