package movein

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

// shelf is three drives that are 88% full and an empty one, with a disk on each.
type shelf struct {
	*rig.Volume
	drives []string
	// files has the drives' files by their paths from the top, which is the same in the volume.
	files rig.Files
}

func newShelf(t *testing.T, drives []string, formatFlags ...string) *shelf {
	s := &shelf{Volume: rig.On(t), drives: drives[:3], files: rig.Files{}}
	for i, drive := range drives {
		s.Disks = append(s.Disks, filepath.Join(drive, "msrfs"))
		_, available := rig.Space(t, drive)
		for n := 0; n < 11 && i < 3; n++ {
			name := fmt.Sprintf("films/%d-%d", i, n)
			rig.Check(t, os.MkdirAll(filepath.Join(drive, "films"), 0o755))
			rig.WriteFile(t, filepath.Join(drive, name), uint64(100*i+n), available*8/100)
			file, err := rig.ReadFile(filepath.Join(drive, name))
			rig.Check(t, err)
			s.files[name] = file
		}
	}
	s.Format(formatFlags...)
	s.Mount()
	return s
}

func tmpfsDrives(t *testing.T) (drives []string) {
	for range 4 {
		drives = append(drives, rig.Tmpfs(t, rig.Size[int64](96, 1024)*rig.MiB))
	}
	return drives
}

func (s *shelf) move() []string { return slices.Concat([]string{"import", "--move", s.Mnt}, s.drives) }

// onDrives counts the files that are still in their old places.
func (s *shelf) onDrives() (count int) {
	for _, drive := range s.drives {
		names, _ := os.ReadDir(filepath.Join(drive, "films")) // it goes in the end
		count += len(names)
	}
	return count
}

// checkWhole demands that each file is somewhere, and whole wherever it is.
func (s *shelf) checkWhole(t *testing.T) {
	t.Helper()
	for name, want := range s.files {
		places := 0
		for _, dir := range append([]string{s.Mnt}, s.drives...) {
			if got, err := rig.ReadFile(filepath.Join(dir, name)); err == nil && got == want {
				places++
			} else if !os.IsNotExist(err) {
				t.Fatalf("%s in %s is %+v, %v; want %+v", name, dir, got, err, want)
			}
		}
		if places == 0 {
			t.Fatalf("%s is nowhere", name)
		}
	}
}

func (s *shelf) checkMoved(t *testing.T) {
	t.Helper()
	s.Remount()
	s.checkWhole(t)
	for _, drive := range s.drives {
		if left := strings.Fields(sh(t, drive, "ls -A | grep -v lost+found")); !slices.Equal(left, []string{"msrfs"}) {
			t.Errorf("%s still holds %q", drive, left)
		}
	}
	if top := sh(t, s.Mnt, "ls -A"); top != "films\n" {
		t.Errorf("the volume holds %q", top)
	}
}

func TestFullDrivesMoveIntoAVolumeOnThemselves(t *testing.T) {
	t.Parallel()
	loops, drives := rig.Loops(t, 4, "ext4", rig.Size[int64](192, 1024)*rig.MiB)
	s := newShelf(t, drives)
	expect.Contains(t, s.Expect(1, slices.Concat([]string{"format"}, drives)...).Stderr, `"films"`, "msrfs import --move")

	// The default of two parity holds less than three drives do.
	expect.Contains(t, s.Expect(1, s.move()...).Stderr, "cannot fit", "msrfs reshape --data 3 --parity 1 "+s.Mnt)
	if s.onDrives() != len(s.files) || sh(t, s.Mnt, "ls -A") != "" {
		t.Fatal("a refused import has changed something")
	}
	s.Must("reshape", "--data", "3", "--parity", "1", s.Mnt)
	expect.Contains(t, s.Expect(1, slices.Delete(s.move(), 1, 2)...).Stderr, "cannot fit", "With --move")

	// Only reading back reads the empty drive, which has about a quarter of the data chunks.
	_, before := loops[3].Reads()
	r := s.Expect(0, s.move()...)
	expect.Contains(t, r.Stdout, "Moved 33 files")
	expect.Contains(t, r.Stderr, "import [")
	if _, after := loops[3].Reads(); after-before < s.files.Bytes()/8 {
		t.Errorf("the empty drive gave %d bytes to read %d back", after-before, s.files.Bytes())
	}
	s.checkMoved(t)
}

func TestAMoveGoesOnAfterEitherSideIsKilled(t *testing.T) {
	t.Parallel()
	s := newShelf(t, tmpfsDrives(t), "--parity", "1")
	step := rig.Size(6, 2)
	for round := 0; s.onDrives() > 2*step; round++ {
		goal := s.onDrives() - step
		p := rig.Start(t, s.Command(s.move()...))
		rig.Eventually(t, "some files have moved", func() bool { return s.onDrives() <= goal || p.Exited() })
		if round%2 == 0 {
			p.Signal(os.Kill)
			if r := p.Wait(); r.Code > 0 {
				t.Fatal(r)
			}
		} else {
			s.Kill()
			if r := p.Wait(); r.Code != 0 {
				expect.Contains(t, r.Stderr, "run the same command again")
			}
			s.Mount()
		}
		s.checkWhole(t)
	}
	s.Must(s.move()...)
	s.checkMoved(t)
}
