package sim

import (
	"os"
	"os/exec"
	"path/filepath"

	"github.com/msrfs/msrfs/internal/disk"
)

// A crashed volume has to be closed to free its memory, and closing saves the index with
// records that reached no disk. So the state directory is copied at the moment of the
// crash, and the copy takes its place.

func (s *story) stateDirs() (live, copied string) {
	return filepath.Join(s.config.StateDir, "live"), filepath.Join(s.config.StateDir, "copied")
}

func (s *story) keepIndex() {
	if s.config.StateDir == "" {
		return
	}
	live, copied := s.stateDirs()
	s.options.StateDir = func(disk.VolumeID) (string, error) { return live, os.MkdirAll(live, 0o700) }
	// cp keeps badger's huge files sparse. A copy that is cut short is a damaged index,
	// which the next mount must cope with too.
	s.world.OnCrash(func() { _ = exec.Command("cp", "-r", live, copied).Run() })
}

// restoreIndex leaves the state directory as the crash did, or sometimes loses it.
func (s *story) restoreIndex() {
	if s.config.StateDir == "" {
		return
	}
	live, copied := s.stateDirs()
	s.loseIndex(live)
	if s.oneIn(4) || os.Rename(copied, live) != nil {
		s.trace.add("the index is lost")
		s.loseIndex(copied)
	}
}

func (s *story) loseIndex(dir string) {
	if err := os.RemoveAll(dir); err != nil {
		s.violated("deleting the state directory: %v", err)
	}
}
