package pool

import (
	"errors"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// Found is the disks of one volume, open and locked, and what else was named with them.
type Found struct {
	Volume disk.VolumeID

	options   Options
	started   time.Time
	sightings []*sighting
	// home means that the named disks are where the volume remembers them.
	home bool
}

func sightNamed(paths []string, o Options) *Found {
	f := &Found{options: o, started: time.Now()}
	f.sightings = o.sightAll(paths)
	for _, s := range f.sightings {
		s.named = true
	}
	return f
}

// Identify returns the volume that most of the disks belong to.
func Identify(paths []string, o Options) (disk.VolumeID, error) {
	f := sightNamed(paths, o)
	defer f.Close()
	_, err := f.identify()
	return f.Volume, err
}

// Discover opens the named disks. It looks for the others at their remembered
// paths only if these are at theirs: a copy must not take in the original's disks.
func Discover(paths []string, o Options) (*Found, error) {
	if err := checkPaths(paths, nil, o.MountPoint); err != nil {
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

// uses reports whether a sighting is of a disk of the volume, past or present.
func (f *Found) uses(s *sighting) bool { return s.of(f.Volume) && !s.copy }

// gather adds the disks that were not named, and locks all that are the volume's.
func (f *Found) gather() error {
	if err := f.markCopies(); err != nil {
		return err
	}
	if err := errors.Join(f.addPeers(), f.checkFormats()); err != nil {
		return err
	}
	for _, s := range f.sightings {
		if !f.uses(s) {
			continue
		}
		if err := f.options.claim(s, s.label.Disk); errors.Is(err, disk.ErrTimeout) && !errors.Is(err, disk.ErrLocked) {
			s.lose(err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// rememberedPeers settles home, and returns the members that the named disks remember.
// Sides that were apart may each know some that the other does not.
func (f *Found) rememberedPeers() (peers []disk.Peer) {
	named := slices.DeleteFunc(slices.Clone(f.sightings), func(s *sighting) bool { return !s.named || !f.uses(s) })
	if len(named) == 0 {
		return nil
	}
	newest := named[0].label
	for _, s := range named {
		if s.label.Generation > newest.Generation {
			newest = s.label
		}
	}
	known, moved := false, false
	for _, s := range named {
		// A disk that a crash caught joining or leaving says nothing on where the volume is.
		listed, there := s.listedBy(newest)
		known, moved = known || listed, moved || listed && !there
	}
	if f.home = known && !moved; !f.home {
		return nil
	}
	peers = slices.Clone(newest.Peers)
	for _, s := range named {
		if s.atHome() {
			peers = append(peers, s.label.Peers...)
		}
	}
	return peers
}

func (f *Found) addPeers() error {
	var paths, present []string
	for _, s := range f.sightings {
		if f.uses(s) {
			present = append(present, s.path)
		}
	}
	for _, peer := range f.rememberedPeers() {
		seen := func(s *sighting) bool { return s.isAt(peer) || f.uses(s) && s.label.Disk == peer.ID }
		if peer.Path != "" && !slices.ContainsFunc(f.sightings, seen) && !slices.Contains(paths, peer.Path) {
			if f.options.MountPoint != "" && within(peer.Path, f.options.MountPoint) {
				return insideMount(peer.Path, f.options.MountPoint)
			}
			paths = append(paths, peer.Path)
		}
	}
	var err error
	for _, s := range f.options.sightAll(paths) {
		s.copy = s.of(f.Volume) && slices.ContainsFunc(f.sightings, func(o *sighting) bool { return f.uses(o) && o.label.Disk == s.label.Disk })
		if f.sightings = append(f.sightings, s); f.uses(s) && err == nil {
			err = checkPaths([]string{s.path}, present, f.options.MountPoint)
		}
	}
	return err
}

// Disks returns those that carry the volume's label, former members included.
func (f *Found) Disks() (disks []*disk.Disk) {
	for _, s := range f.sightings {
		if f.uses(s) {
			disks = append(disks, s.disk)
		}
	}
	return disks
}

// Close releases the disks that no pool has taken.
func (f *Found) Close() { closeAll(f.sightings) }
