package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
)

// A marker is an empty file in the state directory that a daemon keeps locked until after
// its last commit, and then removes. One that is there and not locked tells of an unclean
// stop. Each daemon has its own, since the next may start before the last has gone.
type marker struct {
	file *os.File
}

func markerPrefix(id disk.VolumeID) string { return "running-" + id.String()[:8] + "-" }

// mark makes a marker that outlasts a power cut.
func (s *stateDir) mark(id disk.VolumeID) (marker, error) {
	file, err := os.CreateTemp(s.path, markerPrefix(id))
	if err != nil {
		return marker{}, err
	}
	return marker{file}, errors.Join(tryLock(file), syncPath(s.path))
}

// remove does nothing for the zero marker, and does not wait long on a hung state directory.
func (m marker) remove() {
	if m.file == nil {
		return
	}
	var removing sync.WaitGroup
	removing.Go(func() {
		// At worst, the next mount reports a stop that was clean.
		_ = errors.Join(os.Remove(m.file.Name()), syncPath(filepath.Dir(m.file.Name())), m.file.Close())
	})
	waitUpTo(finishGrace, &removing)
}

// takeAbandoned removes the markers of dead daemons, and returns when the last of those
// mounted the volume. That is zero if there was none.
func (s *stateDir) takeAbandoned(id disk.VolumeID) (mounted time.Time) {
	entries, _ := os.ReadDir(s.path) // the directory may be deleted at any time
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), markerPrefix(id)) {
			continue
		}
		file, err := os.Open(filepath.Join(s.path, entry.Name()))
		if err != nil {
			continue
		}
		// A daemon that has just ended cleanly has removed its marker itself.
		if info, err := file.Stat(); err == nil && tryLock(file) == nil && os.Remove(file.Name()) == nil && info.ModTime().After(mounted) {
			mounted = info.ModTime()
		}
		_ = file.Close()
	}
	return mounted
}

func tryLock(file *os.File) error {
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return &os.PathError{Op: "lock", Path: file.Name(), Err: err}
	}
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
