package faults

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func TestDrivesThatDieUnderAnIdleVolumeShowInStatus(t *testing.T) {
	t.Parallel()
	drives, dirs := rig.Loops(t, 5, "ext4", 32*MiB)
	v := rig.On(t, dirs...)
	v.Format()
	v.Mount()
	rig.Check(t, os.WriteFile(v.Path("a"), make([]byte, MiB), 0o600))
	v.Wait()
	idle, _ := drives[0].Reads()
	for _, d := range drives[2:] {
		d.Die()
	}
	s := v.Until("three drives show as dead", func(s report.Status) bool {
		return s.Disks[2].State != report.DiskOnline && s.Disks[3].State != report.DiskOnline && s.Disks[4].State != report.DiskOnline
	})
	if s.State != report.Failed || s.Tolerates != 0 {
		t.Errorf("the volume is %s and tolerates %d", s.State, s.Tolerates)
	}
	if requests, _ := drives[0].Reads(); requests != idle {
		t.Errorf("watching sent a sound drive %d reads, which would wake it", requests-idle)
	}
}

func TestToleratesCountsDrivesHoweverADiskJoins(t *testing.T) {
	t.Parallel()
	for name, join := range map[string]func(v *rig.Volume, beside string){
		"replace": func(v *rig.Volume, beside string) { v.Must("replace", v.Mnt, v.Disks[2], beside) },
		"add and remove": func(v *rig.Volume, beside string) {
			v.Must("add", v.Mnt, beside)
			v.Must("remove", v.Mnt, v.Disks[2])
		},
		"spare": func(v *rig.Volume, beside string) {
			v.Must("add", "--spare", v.Mnt, beside)
			rig.Check(t, os.RemoveAll(v.Disks[2]))
			v.UntilDisk(beside, report.DiskOnline)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := rig.On(t)
			for range 3 {
				v.Disks = append(v.Disks, filepath.Join(rig.Tmpfs(t, 32*MiB), "d"))
			}
			v.Format()
			v.Mount("--spare-after", "1s")
			rig.Check(t, os.WriteFile(v.Path("a"), make([]byte, 2*MiB), 0o600))
			v.Wait()
			if s := v.Status(); s.Tolerates != 1 || len(s.Warnings) > 0 {
				t.Fatalf("on three drives it tolerates %d, with the warnings %q", s.Tolerates, s.Warnings)
			}
			beside := v.Disks[1] + "2"
			join(v, beside)
			v.Wait()
			if s := v.Status(); s.Tolerates != 0 {
				t.Errorf("with two disks on one drive it tolerates %d", s.Tolerates)
			}
			if text := v.Must("status", v.Mnt); !strings.Contains(text, beside+" share a drive") {
				t.Errorf("status does not warn:\n%s", text)
			}
		})
	}
}

func TestAVolumeOnOneDriveKeepsItsFigureBesideAWarning(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	if text := v.Must("status", "--check", v.Mnt); !strings.Contains(text, "2 more disk failures\n warning: all the disks share one drive") {
		t.Errorf("status says:\n%s", text)
	}
}

func TestStatusOfUnmountedDisksCountsTheCopiesOfTheJournal(t *testing.T) {
	t.Parallel()
	v, _ := atRest(t, 4)
	for _, d := range v.Disks[1:] {
		rig.Check(t, os.RemoveAll(filepath.Join(d, "journal")))
	}
	if s := plainStatus(t, v.Disks...); s.State != report.Degraded || s.Tolerates != 0 || len(s.Problems) != 3 {
		t.Errorf("with one copy left, status is %+v", s)
	}
	v.Mount()
	v.Wait()
	v.Unmount()
	if s := plainStatus(t, v.Disks...); s.State != report.Healthy || s.Tolerates != 2 {
		t.Errorf("after a mount, status is %+v", s)
	}
}

func TestAdviceKeepsTheWayToReachTheDisks(t *testing.T) {
	t.Parallel()
	v, _ := atRest(t, 3)
	rig.Check(t, os.RemoveAll(v.Disks[2]))
	if text := v.Must("status", "--ssh-command", "ssh -i key", v.Disks[0]); !strings.Contains(text, "msrfs mount --ssh-command 'ssh -i key' "+v.Disks[0]) {
		t.Errorf("status says:\n%s", text)
	}
}
