// Package discover finds the disks of a volume from the paths that were named, before its
// journal is read. It tells them from copies and strangers, locks them and migrates them.
package discover

import (
	"errors"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/sight"
)

// Found is the disks of one volume, open and locked, and what else was named with them.
type Found struct {
	Volume disk.VolumeID

	Options   sight.Options
	started   time.Time
	Sightings []*sight.Sighting
	// Home means that the named disks are where the volume remembers them.
	Home bool
}

func sightNamed(paths []string, o sight.Options) *Found {
	f := &Found{Options: o, started: time.Now()}
	f.Sightings = o.SightAll(paths)
	for _, s := range f.Sightings {
		s.Named = true
	}
	return f
}

// Identify returns the volume that most of the disks belong to.
func Identify(paths []string, o sight.Options) (disk.VolumeID, error) {
	f := sightNamed(paths, o)
	defer f.Close()
	_, err := f.identify()
	return f.Volume, err
}

// Open opens the named disks. It looks for the others at their remembered
// paths only if these are at theirs: a copy must not take in the original's disks.
func Open(paths []string, o sight.Options) (*Found, error) {
	if err := diskpath.Check(paths, nil, o.MountPoint); err != nil {
		return nil, err
	}
	f := sightNamed(paths, o)
	sure, err := f.identify()
	for !sure && f.awaitAnswer() {
		sure, err = f.identify()
	}
	if err == nil {
		err = f.gather()
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Uses reports whether a sighting is of a disk of the volume, past or present.
func (f *Found) Uses(s *sight.Sighting) bool { return s.Of(f.Volume) && !s.Copy }

// gather adds the disks that were not named, and locks all that are the volume's.
func (f *Found) gather() error {
	if err := f.markCopies(); err != nil {
		return err
	}
	if err := errors.Join(f.addPeers(), f.checkFormats()); err != nil {
		return err
	}
	for _, s := range f.Sightings {
		if !f.Uses(s) {
			continue
		}
		if err := f.Options.Claim(s, s.Label.Disk); errors.Is(err, disk.ErrTimeout) && !errors.Is(err, disk.ErrLocked) {
			s.Lose(err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// rememberedPeers sets Home, and returns the members that the named disks remember.
// Sides that were apart may each know some that the other does not.
func (f *Found) rememberedPeers() (peers []disk.Peer) {
	named := slices.DeleteFunc(slices.Clone(f.Sightings), func(s *sight.Sighting) bool { return !s.Named || !f.Uses(s) })
	if len(named) == 0 {
		return nil
	}
	newest := named[0].Label
	for _, s := range named {
		if s.Label.Generation > newest.Generation {
			newest = s.Label
		}
	}
	known, moved := false, false
	for _, s := range named {
		// A disk that a crash caught joining or leaving says nothing on where the volume is.
		listed, there := s.ListedBy(newest)
		known, moved = known || listed, moved || listed && !there
	}
	if f.Home = known && !moved; !f.Home {
		return nil
	}
	peers = slices.Clone(newest.Peers)
	for _, s := range named {
		if s.AtHome() {
			peers = append(peers, s.Label.Peers...)
		}
	}
	return peers
}

func (f *Found) addPeers() error {
	var paths, present []string
	for _, s := range f.Sightings {
		if f.Uses(s) {
			present = append(present, s.Path)
		}
	}
	for _, peer := range f.rememberedPeers() {
		seen := func(s *sight.Sighting) bool { return s.IsAt(peer) || f.Uses(s) && s.Label.Disk == peer.ID }
		if peer.Path != "" && !slices.ContainsFunc(f.Sightings, seen) && !slices.Contains(paths, peer.Path) {
			if f.Options.MountPoint != "" && diskpath.Within(peer.Path, f.Options.MountPoint) {
				return diskpath.InsideMount(peer.Path, f.Options.MountPoint)
			}
			paths = append(paths, peer.Path)
		}
	}
	var err error
	for _, s := range f.Options.SightAll(paths) {
		s.Copy = s.Of(f.Volume) && slices.ContainsFunc(f.Sightings, func(o *sight.Sighting) bool { return f.Uses(o) && o.Label.Disk == s.Label.Disk })
		if f.Sightings = append(f.Sightings, s); f.Uses(s) && err == nil {
			err = diskpath.Check([]string{s.Path}, present, f.Options.MountPoint)
		}
	}
	return err
}

// Disks returns those that carry the volume's label, former members included.
func (f *Found) Disks() (disks []*disk.Disk) {
	for _, s := range f.Sightings {
		if f.Uses(s) {
			disks = append(disks, s.Disk)
		}
	}
	return disks
}

// Close releases the disks that no pool has taken.
func (f *Found) Close() { sight.CloseAll(f.Sightings) }

// Traits returns the features that any of the volume's labels has, and all their keyrings.
func (f *Found) Traits() (features disk.Features, keyrings []string) {
	for _, s := range f.Sightings {
		if f.Uses(s) {
			features, keyrings = features|s.Label.Features, append(keyrings, s.Label.Keys)
		}
	}
	return features, keyrings
}

// Newest returns the volume's label with the highest generation.
func (f *Found) Newest() (l disk.Label) {
	for _, s := range f.Sightings {
		if f.Uses(s) && s.Label.Generation >= l.Generation {
			l = s.Label
		}
	}
	return l
}
