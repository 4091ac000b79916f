package sight

import (
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/segment"
)

// UnknownFormat reports whether a newer msrfs wrote the label.
func (s *Sighting) UnknownFormat() bool {
	_, unknown := errors.AsType[*disk.VersionError](s.Err)
	return unknown
}

// IsAt reports whether a peer was last seen at this path.
func (s *Sighting) IsAt(peer disk.Peer) bool { return peer.Path == s.Path }

// AtHome reports whether a disk is at the path that its own label gives for it.
func (s *Sighting) AtHome() bool {
	_, there := s.ListedBy(s.Label)
	return there
}

// ListedBy reports whether a label lists the disk, and whether at this path.
func (s *Sighting) ListedBy(l disk.Label) (listed, there bool) {
	i := slices.IndexFunc(l.Peers, func(p disk.Peer) bool { return p.ID == s.Label.Disk })
	return i >= 0, i >= 0 && (s.IsAt(l.Peers[i]) || diskpath.Resolve(s.Path) == l.Peers[i].Path)
}

// Content goes by the label. It takes any disk of the volume for a former one, and any
// directory with no sound label for a member's, until more is known.
func (s *Sighting) Content(volume disk.VolumeID) rules.Content {
	switch {
	case s.Disk == nil:
		return rules.Unreachable
	case s.Of(volume):
		return rules.FormerDisk
	case s.Probe.Empty:
		return rules.Blank
	case errors.Is(s.Err, disk.ErrBadLabel):
		return rules.Defaced
	case errors.Is(s.Err, disk.ErrNoLabel):
		return rules.Stripped
	}
	return rules.Foreign
}

// HasShards lists a disk's shards, and reports whether it has any.
func HasShards(d *disk.Disk) bool {
	files, _ := d.List(segment.Dir) // what cannot be listed shows no shard
	return slices.ContainsFunc(files, func(f disk.Entry) bool { _, ok := segment.ParseName(f.Name); return ok })
}
