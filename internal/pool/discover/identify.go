package discover

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/sight"
)

// party is the named disks of one volume. Those of unknown formats count as one party,
// since their labels cannot be told apart.
type party struct {
	newest *sight.Sighting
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
	for n, s := range f.Sightings {
		if !s.Labelled() && !s.UnknownFormat() {
			continue
		}
		i := slices.IndexFunc(parties, func(p party) bool { return p.newest.Label.Volume == s.Label.Volume })
		if i < 0 {
			i, parties = len(parties), append(parties, party{newest: s})
		}
		p := &parties[i]
		if id := cmp.Or(s.Label.Disk, disk.ID(n)); !slices.Contains(p.disks, id) {
			p.disks = append(p.disks, id)
		}
		if s.Label.Generation > p.newest.Label.Generation {
			p.newest = s
		}
	}
	for i := range parties {
		for _, s := range f.Sightings {
			if p := &parties[i]; slices.ContainsFunc(p.newest.Label.Peers, s.IsAt) {
				if p.remembered++; s.Hung() {
					p.asleep++
				}
			}
		}
	}
	slices.SortStableFunc(parties, party.compare)
	return parties
}

// identify chooses the volume that most of the named disks belong to. sure is false
// while the paths that hang could change that.
func (f *Found) identify() (sure bool, err error) {
	parties := f.parties()
	hung := len(slices.DeleteFunc(slices.Clone(f.Sightings), func(s *sight.Sighting) bool { return !s.Hung() }))
	if len(parties) == 0 {
		return hung == 0, f.noDisks()
	}
	first, second := parties[0], party{}
	if len(parties) > 1 {
		second = parties[1]
	}
	sure = hung == 0 || len(first.disks) > len(second.disks)+hung-first.asleep
	switch {
	case first.newest.UnknownFormat():
		return sure, fmt.Errorf("%s: %w", first.newest.Path, first.newest.Err)
	case first.compare(second) == 0:
		return sure, fmt.Errorf("%s and %s belong to different volumes (%v and %v), with as many disks of each named; name the disks of one",
			first.newest.Path, second.newest.Path, first.newest.Label.Volume, second.newest.Label.Volume)
	}
	f.Volume = first.newest.Label.Volume
	return sure, nil
}

func (f *Found) noDisks() error {
	var reasons []string
	for _, s := range f.Sightings {
		reasons = append(reasons, s.Describe())
	}
	all := strings.Join(reasons, "; ")
	switch {
	case slices.ContainsFunc(f.Sightings, func(s *sight.Sighting) bool { return disk.IsDenied(s.Err) }):
		return fmt.Errorf("the disks cannot be read (%s); run this as the user who formatted them, or as root", all)
	case slices.ContainsFunc(f.Sightings, (*sight.Sighting).Hung):
		return fmt.Errorf("no disk answers (%s); check the drives and their links, and try again", all)
	}
	return fmt.Errorf("no disk of an msrfs volume was found (%s); check the paths, or make a volume with `msrfs format`", all)
}

// checkFormats refuses a volume that a newer msrfs has written to. A label in an unknown
// format is a stranger's unless the volume's id is somewhere in it.
func (f *Found) checkFormats() error {
	for _, s := range f.Sightings {
		if s.UnknownFormat() && bytes.Contains(slices.Concat(s.Probe.Labels[:]...), f.Volume[:]) {
			return fmt.Errorf("%s: %w", s.Path, s.Err)
		}
	}
	return nil
}

// markCopies decides which of two directories with one label is the disk: the one that is
// where its own label says. A copy that has been mounted says so too, and then neither is
// preferred.
func (f *Found) markCopies() error {
	for i, s := range f.Sightings {
		for _, twin := range f.Sightings[:i] {
			if !f.Uses(s) || !f.Uses(twin) || twin.Label.Disk != s.Label.Disk {
				continue
			}
			if s.AtHome() == twin.AtHome() {
				return fmt.Errorf("%s and %s are the same disk, or one is a copy of the other; name only one", twin.Path, s.Path)
			}
			s.Copy, twin.Copy = twin.AtHome(), s.AtHome()
		}
	}
	return nil
}
