// Package sight opens one directory and says what stands there. It locks a directory that
// is to be used, and raises its label to the present format.
package sight

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/report"
)

// Options say how disks are reached and treated.
type Options struct {
	Open       disk.Opener
	Deadline   time.Duration
	SpareAfter time.Duration
	// Patience is how long a silent disk is waited for when the volume needs it.
	Patience time.Duration
	// MountPoint is where the volume is mounted. No disk may lie inside it.
	MountPoint string
	ReadOnly   bool
	NoLock     bool
	Notify     report.Notify
}

// Sighting is what was found at a path.
type Sighting struct {
	Path string
	// Disk is nil when the directory could not be opened, and Err says why.
	// Otherwise Err is what is wrong with the label.
	Disk   *disk.Disk
	Probe  disk.Probe
	At     time.Time
	Label  disk.Label
	Intact bool
	Err    error

	// Named means that a person gave the path, and Copy that the disk is at another too.
	Named, Copy, Claimed bool
}

// Sight opens and probes a path. With create it first makes a missing directory.
func (o Options) Sight(path string, create bool) *Sighting {
	s := &Sighting{Path: path, At: time.Now()}
	if s.Disk, s.Err = disk.OpenWithin(o.Open, path, create, o.Deadline); s.Err != nil {
		return s
	}
	if s.Probe, s.Err = s.Disk.Probe(); s.Err != nil {
		s.Close()
		return s
	}
	s.Label, s.Intact, s.Err = s.Probe.Label()
	return s
}

// SightAll looks at all the paths at once, so those that hang share one deadline.
func (o Options) SightAll(paths []string) []*Sighting {
	return parallel.Map(paths, func(path string) *Sighting { return o.Sight(path, false) })
}

// Labelled reports whether the directory is open and has a sound label.
func (s *Sighting) Labelled() bool { return s.Disk != nil && s.Err == nil }

// Close releases the directory, unless it was taken.
func (s *Sighting) Close() {
	if s.Disk != nil {
		_ = s.Disk.Close() // nothing unsynced is wanted
		s.Disk = nil
	}
}

// Take hands the disk on, so that Close leaves it alone.
func (s *Sighting) Take() *disk.Disk {
	d := s.Disk
	s.Disk = nil
	return d
}

// Claim locks the disk, and gives it its id.
func (o Options) Claim(s *Sighting, id disk.ID) error {
	if s.Claimed {
		return nil
	}
	s.Disk.SetID(id)
	var err error
	if !o.NoLock {
		err = s.Disk.Lock()
	}
	if s.Claimed = err == nil; errors.Is(err, disk.ErrLocked) && !errors.Is(err, disk.ErrTimeout) {
		return fmt.Errorf("%s: %w; the volume is already mounted, so unmount it first", s.Path, disk.ErrLocked)
	}
	return err
}

// Describe is Err in words that name the path.
func (s *Sighting) Describe() string {
	if text := s.Err.Error(); strings.Contains(text, s.Path) {
		return text
	}
	return s.Path + ": " + s.Err.Error()
}

// Of reports whether the label is that of a volume.
func (s *Sighting) Of(volume disk.VolumeID) bool { return s.Labelled() && s.Label.Volume == volume }

// Hung reports whether the path missed the deadline.
func (s *Sighting) Hung() bool { return s.Disk == nil && errors.Is(s.Err, disk.ErrTimeout) }

// Lose turns a sighting into one of a path that could not be opened.
func (s *Sighting) Lose(err error) {
	s.Close()
	*s = Sighting{Path: s.Path, At: s.At, Named: s.Named, Err: err}
}

// CloseAll closes the sightings at once.
func CloseAll(all []*Sighting) { parallel.Each(all, (*Sighting).Close) }

// ProbeParent describes a missing directory by the one that it would be made in.
func (o Options) ProbeParent(path string) disk.Probe {
	parent := o.Sight(diskpath.Parent(path), false)
	defer parent.Close()
	return parent.Probe
}

// NewDiskID returns the id for a directory that becomes a disk.
func NewDiskID() disk.ID { return disk.ID(max(rand.Uint64(), 1)) }
