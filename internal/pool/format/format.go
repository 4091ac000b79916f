// Package format makes a new volume of empty directories.
package format

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/intake"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/pool/warn"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// Blank is directories that may become a volume.
type Blank struct {
	// Features are those that the volume starts with. With a Secret it is encrypted.
	Features disk.Features
	Secret   seal.Secret
	Cost     seal.Cost

	options   sight.Options
	sightings []*sight.Sighting
}

// Inspect checks that the paths are empty directories, or could be made so. It
// changes nothing.
func Inspect(paths []string, o sight.Options) (*Blank, error) {
	if len(paths) > members.MaxDisks {
		return nil, fmt.Errorf("a volume has at most %d disks, and %d were named", members.MaxDisks, len(paths))
	}
	if err := diskpath.Check(paths, nil, ""); err != nil {
		return nil, err
	}
	b := &Blank{options: o, sightings: o.SightAll(paths)}
	for _, s := range b.sightings {
		var err error
		switch f := (rules.Facts{Occasion: rules.ToEnlist, Content: s.Content(disk.VolumeID{}), Unwritable: s.Probe.ReadOnly}); {
		case rules.Decide(f).Action == rules.Enlist:
		case errors.Is(s.Err, disk.ErrGone):
			err = b.inspectParent(s)
		case s.Disk == nil:
			err = errors.New(s.Describe())
		case s.Labelled():
			err = fmt.Errorf("%s is already a disk of the msrfs volume %v; mount it, or empty the directory to destroy it", s.Path, s.Label.Volume)
		case s.Probe.Empty:
			err = fmt.Errorf("%s is on a read-only filesystem; mount it for writing first", s.Path)
		default:
			err = fmt.Errorf("%s %s; a disk must be an empty directory\n"+
				"To keep those files, format a new directory on each drive, such as %[1]s/msrfs, and then move them in with `msrfs import --move`",
				s.Path, s.Probe.NotEmpty())
		}
		if err != nil {
			sight.CloseAll(b.sightings)
			return nil, err
		}
	}
	return b, nil
}

// inspectParent describes a missing directory by the one it will be made in. Only a
// local parent must be open to view: a remote key may be tied to one directory.
func (b *Blank) inspectParent(s *sight.Sighting) error {
	if _, err := os.Lstat(s.Path); err == nil && !disk.IsRemote(s.Path) {
		return fmt.Errorf("%s is not a directory; a disk must be an empty directory, such as a drive's mount point", s.Path)
	}
	parent := b.options.Sight(diskpath.Parent(s.Path), false)
	defer parent.Close()
	if _, err := os.Stat(parent.Path); parent.Disk == nil && !disk.IsRemote(s.Path) && err != nil && parent.Path != "/" {
		return fmt.Errorf("%s cannot be made, since its parent directory %s does not exist", s.Path, parent.Path)
	}
	s.Probe = parent.Probe
	return nil
}

// View describes the volume that Format would make, or has made.
func (b *Blank) View(code codec.Params) *members.View {
	v := &members.View{Code: code}
	for _, s := range b.sightings {
		v.Members = append(v.Members, members.Newcomer(s))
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
			_ = intake.Wipe(d, volume, gate.Author.Says("this format found it empty, and never gave the volume out", true))
		}
		for _, path := range created {
			_ = syscall.Rmdir(path) // which leaves one that is not empty
		}
	}()
	saved := metadata.Roster{Name: name, Code: code, Generation: 1}
	var probed []members.Member
	for i, s := range b.sightings {
		if s.Disk == nil {
			s = b.options.Sight(s.Path, true)
			if b.sightings[i] = s; s.Disk == nil || !s.Probe.Empty {
				return volume, fmt.Errorf("cannot make the directory: %s; a disk must be an empty directory, or a new name in one that you can write to", s.Describe())
			}
			if !disk.IsRemote(s.Path) {
				created = append(created, s.Path)
			}
		}
		if err := b.claim(s); err != nil {
			return volume, err
		}
		saved.Members = append(saved.Members, metadata.Member{ID: s.Disk.ID(), Path: s.Path, MountPoint: s.Probe.MountPoint})
		probed = append(probed, members.Member{Member: saved.Members[i], Recorded: members.Dossier{Hardware: s.Probe.Hardware}})
	}
	label := roster.LabelFor(volume, saved)
	var key *seal.Key
	if label.Features = b.Features; b.Secret != nil {
		key = seal.NewKey(volume)
		ring, err := seal.Keyring{}.With(key, b.Secret, b.Cost)
		if err != nil {
			return volume, err
		}
		label.Features, label.Keys = label.Features|disk.Encryption, ring.Encode(key)
	}
	for _, s := range b.sightings {
		label.Disk, labelled = s.Disk.ID(), append(labelled, s.Disk)
		if err := s.Disk.WriteLabel(*label); err != nil {
			return volume, err
		}
		// The journal's directory is made beside this one, and its sync saves both.
		if err := s.Disk.Mkdir(segment.Dir); err != nil {
			return volume, err
		}
	}
	return volume, engine.Create(volume, key, labelled, func(raw *engine.Tx) error {
		tx := (*metadata.Tx)(raw)
		tx.PutRoster(saved)
		roster.PutDossiers(tx, probed)
		return init(tx)
	})
}

// claim locks a directory, and checks that no other format got there first.
func (b *Blank) claim(s *sight.Sighting) error {
	if err := b.options.Claim(s, sight.NewDiskID()); errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%s is named twice under different paths, or is in use by another msrfs process", s.Path)
	} else if err != nil {
		return err
	}
	probe, err := s.Disk.Probe()
	if err == nil && !probe.Empty {
		err = fmt.Errorf("%s is no longer empty", s.Path)
	}
	return err
}

// Close releases the directories.
func (b *Blank) Close() { sight.CloseAll(b.sightings) }

// Warnings says which of the directories look like the mount points of unmounted drives.
func (b *Blank) Warnings() (warnings []string) {
	v, fstab := b.View(codec.Params{}), diskpath.Fstab()
	for _, m := range v.Members {
		warnings = append(warnings, warn.BareMountPoint(v, m, fstab)...)
	}
	return warnings
}
