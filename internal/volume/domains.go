package volume

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/placement"
)

// Directories do not fail; drives and hosts do, and take all their directories with
// them. A domain is the online disks of one drive or of one host. A volume that lies
// wholly in one domain would survive no such failure whatever its code, so there the
// figure goes by directories and a warning says so.

// domains gives each online disk its drive, and its host. A map is left out when it
// would not change the count: no two disks share a domain, or all do.
type domains struct {
	maps     []map[disk.ID]string
	warnings []string
}

func domainsOf(view *pool.View) (d domains) {
	members := view.Those(func(m pool.Member) bool { return !view.Superseded(m) })
	online := view.Those(pool.Member.Online)
	drives, hosts := drivesOf(online), map[disk.ID]string{}
	for _, m := range online {
		hosts[m.ID] = m.Probe.Host
	}
	// Of a disk that has not been seen in this mount, the path and the mount point are known.
	hostElsewhere := slices.ContainsFunc(members, func(m pool.Member) bool {
		return !slices.ContainsFunc(online, func(o pool.Member) bool { return authorityOf(o.Path) == authorityOf(m.Path) })
	})
	driveElsewhere := hostElsewhere || slices.ContainsFunc(members, func(m pool.Member) bool {
		return !slices.ContainsFunc(online, func(o pool.Member) bool {
			return o.MountPoint == m.MountPoint || m.Probe.Device != "" && o.Probe.Device == m.Probe.Device
		})
	})

	switch shared := sharers(online, drives); {
	case len(shared) == 0:
	case len(shared[0]) == len(online) && !driveElsewhere:
		d.warnings = append(d.warnings, "all the disks share one drive, and will fail together; the count is of directories")
	default:
		d.maps = append(d.maps, drives)
		for _, paths := range shared {
			d.warnings = append(d.warnings, listOf(paths)+" share a drive, and will fail together")
		}
	}
	switch shared := sharers(online, hosts); {
	case len(shared) == 0:
	case len(shared[0]) < len(online) || hostElsewhere:
		d.maps = append(d.maps, hosts)
		for _, paths := range shared {
			d.warnings = append(d.warnings, listOf(paths)+" share a host, and will fail together")
		}
	case online[0].Probe.Host != "":
		d.warnings = append(d.warnings, fmt.Sprintf("all the disks share the host %s, and will fail together", online[0].Probe.Host))
	}
	return d
}

// authorityOf is the user, host and port of a URL, and empty for a local path.
func authorityOf(path string) string {
	if !disk.IsRemote(path) {
		return ""
	}
	return strings.Split(path, "/")[2]
}

// drivesOf names each disk's drive. Disks on arrays that overlap count as one.
func drivesOf(members []pool.Member) map[disk.ID]string {
	names, first := map[disk.ID]string{}, map[string]disk.ID{}
	for _, m := range members {
		names[m.ID] = m.ID.String()
		for _, drive := range m.Probe.Drives() {
			other, seen := first[drive]
			if !seen {
				first[drive] = m.ID
				continue
			}
			from, to := names[m.ID], names[other]
			for id, name := range names {
				if name == from {
					names[id] = to
				}
			}
		}
	}
	return names
}

// sharers lists the paths in each domain that has several.
func sharers(members []pool.Member, domain map[disk.ID]string) (groups [][]string) {
	paths := map[string][]string{}
	for _, m := range members {
		paths[domain[m.ID]] = append(paths[domain[m.ID]], m.Path)
	}
	groups = slices.DeleteFunc(slices.Collect(maps.Values(paths)), func(p []string) bool { return len(p) < 2 })
	slices.SortFunc(groups, slices.Compare)
	return groups
}

func listOf(paths []string) string {
	return strings.Join(paths[:len(paths)-1], ", ") + " and " + paths[len(paths)-1]
}

// survives returns how many drives or hosts can fail, whichever they are, and leave at
// least need of the disks.
func (d domains) survives(disks []disk.ID, need int) int {
	least := len(disks) - need
	for _, domain := range d.maps {
		names := make([]string, len(disks))
		for i, id := range disks {
			names[i] = domain[id]
		}
		least = min(least, placement.Survives(names, len(disks)-need))
	}
	return least
}

// volumeSurvives is survives for every segment, and for the safest place that a new one
// could get. Where no map tells the disks apart, it has no say.
func (d domains) volumeSurvives(view *pool.View, segments []catalog.Segment) int {
	least := math.MaxInt
	if len(d.maps) == 0 {
		return least
	}
	takers := view.Those(pool.Member.TakesShards)
	places := make([]placement.Disk, len(takers))
	for i, m := range takers {
		places[i] = placement.Disk{Device: m.Probe.Device, Host: m.Probe.Host}
	}
	if chosen, err := placement.Choose(places, min(len(takers), view.Code.N), 0, nil); err == nil {
		var holders []disk.ID
		for _, i := range chosen {
			holders = append(holders, takers[i].ID)
		}
		least = d.survives(holders, view.Code.K)
	}
	for _, s := range segments {
		if s.Stripes() > 0 {
			least = min(least, d.segmentSurvives(s.Info, view.Online))
		}
	}
	return least
}

// segmentSurvives is survives for a segment's weakest stripe, which lies where a gap begins.
func (d domains) segmentSurvives(in *segment.Info, online func(disk.ID) bool) int {
	least := math.MaxInt
	for at, start := range in.Shards {
		if at > 0 && start.Gap.Empty() {
			continue
		}
		stripe := min(start.Gap.From, in.Stripes()-1)
		var holders []disk.ID
		for _, shard := range in.Shards {
			if online(shard.Disk) && !shard.Gap.Has(stripe) {
				holders = append(holders, shard.Disk)
			}
		}
		least = min(least, d.survives(holders, in.Code.K))
	}
	return least
}
