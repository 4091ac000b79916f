package pool

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
)

// party is the named disks of one volume. Those of unknown formats count as one party,
// since their labels cannot be told apart.
type party struct {
	newest *sighting
	disks  []disk.ID
	// remembered counts the named paths that its newest label lists, and asleep those of
	// them that hang.
	remembered, asleep int
}

// compare puts the party with more disks first. Between equals, the paths that were named
// are more likely those of the volume that remembers them.
func (a party) compare(b party) int {
	return cmp.Or(len(b.disks)-len(a.disks), b.remembered-a.remembered)
}

func (f *Found) parties() (parties []party) {
	for n, s := range f.sightings {
		if !s.labelled() && !s.unknownFormat() {
			continue
		}
		i := slices.IndexFunc(parties, func(p party) bool { return p.newest.label.Volume == s.label.Volume })
		if i < 0 {
			i, parties = len(parties), append(parties, party{newest: s})
		}
		p := &parties[i]
		if id := cmp.Or(s.label.Disk, disk.ID(n)); !slices.Contains(p.disks, id) {
			p.disks = append(p.disks, id)
		}
		if s.label.Generation > p.newest.label.Generation {
			p.newest = s
		}
	}
	for i := range parties {
		for _, s := range f.sightings {
			if p := &parties[i]; slices.ContainsFunc(p.newest.label.Peers, s.isAt) {
				if p.remembered++; s.hung() {
					p.asleep++
				}
			}
		}
	}
	slices.SortStableFunc(parties, party.compare)
	return parties
}

// identify settles on the volume that most of the named disks belong to. sure is false
// while the paths that hang could change that.
func (f *Found) identify() (sure bool, err error) {
	parties := f.parties()
	hung := len(slices.DeleteFunc(slices.Clone(f.sightings), func(s *sighting) bool { return !s.hung() }))
	if len(parties) == 0 {
		return hung == 0, f.noDisks()
	}
	first, second := parties[0], party{}
	if len(parties) > 1 {
		second = parties[1]
	}
	sure = hung == 0 || len(first.disks) > len(second.disks)+hung-first.asleep
	switch {
	case first.newest.unknownFormat():
		return sure, fmt.Errorf("%s: %w", first.newest.path, first.newest.err)
	case first.compare(second) == 0:
		return sure, fmt.Errorf("%s and %s belong to different volumes (%v and %v), with as many disks of each named; name the disks of one",
			first.newest.path, second.newest.path, first.newest.label.Volume, second.newest.label.Volume)
	}
	f.Volume = first.newest.label.Volume
	return sure, nil
}

func (f *Found) noDisks() error {
	var reasons []string
	for _, s := range f.sightings {
		reasons = append(reasons, s.describe())
	}
	all := strings.Join(reasons, "; ")
	switch {
	case slices.ContainsFunc(f.sightings, func(s *sighting) bool { return disk.IsDenied(s.err) }):
		return fmt.Errorf("the disks cannot be read (%s); run this as the user who formatted them, or as root", all)
	case slices.ContainsFunc(f.sightings, (*sighting).hung):
		return fmt.Errorf("no disk answers (%s); check the drives and their links, and try again", all)
	}
	return fmt.Errorf("no disk of an msrfs volume was found (%s); check the paths, or make a volume with `msrfs format`", all)
}

func (s *sighting) unknownFormat() bool {
	_, unknown := errors.AsType[*disk.VersionError](s.err)
	return unknown
}

// checkFormats refuses a volume that a newer msrfs has written to. A label in an unknown
// format is a stranger's unless the volume's id is somewhere in it.
func (f *Found) checkFormats() error {
	for _, s := range f.sightings {
		if s.unknownFormat() && bytes.Contains(slices.Concat(s.probe.Labels[:]...), f.Volume[:]) {
			return fmt.Errorf("%s: %w", s.path, s.err)
		}
	}
	return nil
}

// markCopies settles which of two directories with one label is the disk: the one that is
// where its own label says. A copy that has been mounted says so too, and then neither is
// preferred.
func (f *Found) markCopies() error {
	for i, s := range f.sightings {
		for _, twin := range f.sightings[:i] {
			if !f.uses(s) || !f.uses(twin) || twin.label.Disk != s.label.Disk {
				continue
			}
			if s.atHome() == twin.atHome() {
				return fmt.Errorf("%s and %s are the same disk, or one is a copy of the other; name only one", twin.path, s.path)
			}
			s.copy, twin.copy = twin.atHome(), s.atHome()
		}
	}
	return nil
}

func (s *sighting) isAt(peer disk.Peer) bool { return peer.Path == s.path }

// atHome reports whether a disk is at the path that its own label gives for it.
func (s *sighting) atHome() bool {
	_, there := s.listedBy(s.label)
	return there
}

// listedBy reports whether a label lists the disk, and whether at this path.
func (s *sighting) listedBy(l disk.Label) (listed, there bool) {
	i := slices.IndexFunc(l.Peers, func(p disk.Peer) bool { return p.ID == s.label.Disk })
	return i >= 0, i >= 0 && (s.isAt(l.Peers[i]) || resolve(s.path) == l.Peers[i].Path)
}
