package pool

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// Blank is directories that may become a volume.
type Blank struct {
	options   Options
	sightings []*sighting
}

// Inspect checks that the paths are empty directories, or could be made so. It
// changes nothing.
func Inspect(paths []string, o Options) (*Blank, error) {
	if len(paths) > MaxDisks {
		return nil, fmt.Errorf("a volume has at most %d disks, and %d were named", MaxDisks, len(paths))
	}
	if err := checkPaths(paths, nil, ""); err != nil {
		return nil, err
	}
	b := &Blank{options: o, sightings: o.sightAll(paths)}
	for _, s := range b.sightings {
		var err error
		switch f := (facts{occasion: toEnlist, content: s.content(disk.VolumeID{}), unwritable: s.probe.ReadOnly}); {
		case decide(f).action == enlist:
		case errors.Is(s.err, disk.ErrGone):
			err = b.inspectParent(s)
		case s.disk == nil:
			err = errors.New(s.describe())
		case s.labelled():
			err = fmt.Errorf("%s is already a disk of the msrfs volume %v; mount it, or empty the directory to destroy it", s.path, s.label.Volume)
		case s.probe.Empty:
			err = fmt.Errorf("%s is on a read-only filesystem; mount it for writing first", s.path)
		default:
			err = fmt.Errorf("%s is not empty; a disk must be an empty directory", s.path)
		}
		if err != nil {
			closeAll(b.sightings)
			return nil, err
		}
	}
	return b, nil
}

// inspectParent describes a missing directory by the one it will be made in. Only a
// local parent must be open to view: a remote key may be tied to one directory.
func (b *Blank) inspectParent(s *sighting) error {
	if _, err := os.Lstat(s.path); err == nil && !disk.IsRemote(s.path) {
		return fmt.Errorf("%s is not a directory; a disk must be an empty directory, such as a drive's mount point", s.path)
	}
	parent := b.options.sight(parentOf(s.path), false)
	defer parent.close()
	if _, err := os.Stat(parent.path); parent.disk == nil && !disk.IsRemote(s.path) && err != nil && parent.path != "/" {
		return fmt.Errorf("%s cannot be made, since its parent directory %s does not exist", s.path, parent.path)
	}
	s.probe = parent.probe
	return nil
}

// View describes the volume that Format would make, or has made.
func (b *Blank) View(code codec.Params) *View {
	v := &View{Code: code}
	for _, s := range b.sightings {
		v.Members = append(v.Members, newcomer(s))
	}
	return v
}

// Format makes the volume, with init's records in it. If it fails, it takes away
// what it made.
func (b *Blank) Format(name string, code codec.Params, init func(*metadata.Tx) error) (volume disk.VolumeID, err error) {
	_, _ = rand.Read(volume[:]) // it never fails
	var created []string
	var labelled []*disk.Disk
	defer func() {
		if err == nil {
			return
		}
		for _, d := range labelled {
			_ = wipe(d, volume, gate.Author.Says("this format found it empty, and never gave the volume out", true))
		}
		for _, path := range created {
			_ = syscall.Rmdir(path) // which leaves one that is not empty
		}
	}()
	roster := metadata.Roster{Name: name, Code: code, Generation: 1}
	for i, s := range b.sightings {
		if s.disk == nil {
			s = b.options.sight(s.path, true)
			if b.sightings[i] = s; s.disk == nil || !s.probe.Empty {
				return volume, fmt.Errorf("cannot make the directory: %s; a disk must be an empty directory, or a new name in one that you can write to", s.describe())
			}
			if !disk.IsRemote(s.path) {
				created = append(created, s.path)
			}
		}
		if err := b.claim(s); err != nil {
			return volume, err
		}
		roster.Members = append(roster.Members, metadata.Member{ID: s.disk.ID(), Path: s.path, MountPoint: s.probe.MountPoint})
	}
	label := labelFor(volume, roster)
	for _, s := range b.sightings {
		label.Disk, labelled = s.disk.ID(), append(labelled, s.disk)
		if err := s.disk.WriteLabel(*label); err != nil {
			return volume, err
		}
		// The journal's directory is made beside this one, and its sync saves both.
		if err := s.disk.Mkdir(segment.Dir); err != nil {
			return volume, err
		}
	}
	return volume, metadata.Create(volume, labelled, func(tx *metadata.Tx) error {
		tx.PutRoster(roster)
		return init(tx)
	})
}

// claim locks a directory, and checks that no other format got there first.
func (b *Blank) claim(s *sighting) error {
	if err := b.options.claim(s, newDiskID()); errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%s is named twice under different paths, or is in use by another msrfs process", s.path)
	} else if err != nil {
		return err
	}
	probe, err := s.disk.Probe()
	if err == nil && !probe.Empty {
		err = fmt.Errorf("%s is no longer empty", s.path)
	}
	return err
}

// Close releases the directories.
func (b *Blank) Close() { closeAll(b.sightings) }
