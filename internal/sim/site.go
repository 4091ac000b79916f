package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk/fake"
)

// site is where a story's disks stand: which of them share a drive or a host.
type site struct {
	// home is the directory that holds the disks.
	home string
	// drives and hosts are how many there are to draw from. With none, each disk has a
	// drive of its own, on this machine.
	drives, hosts int
	places        map[string]fake.Place
}

func (s *story) chooseSite() {
	// Labels list the paths, and only one that spans sectors can be torn.
	s.site = site{home: pick(s, "/sim", "/sim/"+strings.Repeat("long", 50)), places: map[string]fake.Place{}}
	s.choose(
		choice{6, func() {}},
		choice{2, func() { s.site.drives = pick(s, 1, 3, 6) }},
		choice{1, func() { s.site.hosts = pick(s, 1, 3, 6) }},
	)
}

func (s *story) newDisk() string {
	path, place := fmt.Sprint(s.site.home, "/d", len(s.site.places)+1), fake.Place{}
	if s.site.drives > 0 {
		place.Device = fmt.Sprint("drive", s.rng.IntN(s.site.drives))
	}
	if s.site.hosts > 0 {
		place.Host = fmt.Sprint("host", s.rng.IntN(s.site.hosts))
		path = "ssh://" + place.Host + path
	}
	s.site.places[path] = place
	s.addDrive(path)
	return path
}

// addDrive puts an empty drive at a path that newDisk has made.
func (s *story) addDrive(path string) {
	s.world.Add(path, fake.DefaultCapacity)
	s.world.SetPlace(path, s.site.places[path])
}

// failingTogether groups the disks by what fails as one. If all are on one drive or host,
// which no code could survive, it goes by disks.
func (t site) failingTogether(paths []string) (groups [][]string) {
	byPlace := map[fake.Place][]string{}
	for _, path := range paths {
		byPlace[t.places[path]] = append(byPlace[t.places[path]], path)
	}
	if len(byPlace) == 1 {
		return slices.Collect(slices.Chunk(paths, 1))
	}
	return slices.SortedFunc(maps.Values(byPlace), slices.Compare)
}

// mixed reports whether some of the disks fail together, but not all.
func (t site) mixed(paths []string) bool { return len(t.failingTogether(paths)) < len(paths) }
