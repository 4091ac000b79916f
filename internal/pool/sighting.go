package pool

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
)

// sighting is what was found at a path.
type sighting struct {
	path string
	// disk is nil when the directory could not be opened, and err says why.
	// Otherwise err is what is wrong with the label.
	disk   *disk.Disk
	probe  disk.Probe
	at     time.Time
	label  disk.Label
	intact bool
	err    error

	// named means that a person gave the path, and copy that the disk is at another too.
	named, copy, claimed bool
}

func (o Options) sight(path string, create bool) *sighting {
	s := &sighting{path: path, at: time.Now()}
	if s.disk, s.err = disk.OpenWithin(o.Open, path, create, o.Deadline); s.err != nil {
		return s
	}
	if s.probe, s.err = s.disk.Probe(); s.err != nil {
		s.close()
		return s
	}
	s.label, s.intact, s.err = s.probe.Label()
	return s
}

func (o Options) sightAll(paths []string) []*sighting {
	return parallel.Map(paths, func(path string) *sighting { return o.sight(path, false) })
}

func (s *sighting) labelled() bool { return s.disk != nil && s.err == nil }

func (s *sighting) close() {
	if s.disk != nil {
		_ = s.disk.Close() // nothing unsynced is wanted
		s.disk = nil
	}
}

// take hands the disk on, so that close leaves it alone.
func (s *sighting) take() *disk.Disk {
	d := s.disk
	s.disk = nil
	return d
}

// claim locks the disk, and gives it its id.
func (o Options) claim(s *sighting, id disk.ID) error {
	if s.claimed {
		return nil
	}
	s.disk.SetID(id)
	var err error
	if !o.NoLock {
		err = s.disk.Lock()
	}
	if s.claimed = err == nil; errors.Is(err, disk.ErrLocked) && !errors.Is(err, disk.ErrTimeout) {
		return fmt.Errorf("%s: %w; the volume is already mounted, so unmount it first", s.path, disk.ErrLocked)
	}
	return err
}

func (s *sighting) describe() string {
	if text := s.err.Error(); strings.Contains(text, s.path) {
		return text
	}
	return s.path + ": " + s.err.Error()
}

func (s *sighting) of(volume disk.VolumeID) bool { return s.labelled() && s.label.Volume == volume }

func (s *sighting) hung() bool { return s.disk == nil && errors.Is(s.err, disk.ErrTimeout) }

// lose turns a sighting into one of a path that could not be opened.
func (s *sighting) lose(err error) {
	s.close()
	*s = sighting{path: s.path, at: s.at, named: s.named, err: err}
}

func closeAll(all []*sighting) { parallel.Each(all, (*sighting).close) }
