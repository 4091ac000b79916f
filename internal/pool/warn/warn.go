// Package warn says what speaks against a directory as a new disk: that a drive seems to
// be missing there, or that it would fail together with others.
package warn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/metadata"
)

// BestSpare prefers a drive of its own, then a host of its own, then free space.
func BestSpare(v *members.View, spares []members.Member) members.Member {
	mates := func(spare members.Member, share func(a, b disk.Probe) bool) int {
		return v.Count(func(m members.Member) bool { return m.InService() && share(m.Probe, spare.Probe) })
	}
	return slices.MinFunc(spares, func(a, b members.Member) int {
		return cmp.Or(mates(a, shareDrive)-mates(b, shareDrive), mates(a, shareHost)-mates(b, shareHost), cmp.Compare(b.Probe.FreeBytes, a.Probe.FreeBytes))
	})
}

// BareMountPoint gives the strongest sign, if there is any, that a directory is where a
// drive should be mounted and is not. fstab lists this machine's mount points.
func BareMountPoint(v *members.View, m members.Member, fstab []string) []string {
	if m.MountPoint == "" {
		return nil
	}
	warn := func(sign string, args ...any) []string {
		return []string{fmt.Sprintf("%s may be the mount point of a drive that is not mounted: %s. Data put there fills the filesystem mounted at %s",
			m.Path, fmt.Sprintf(sign, args...), m.MountPoint)}
	}
	local, place := !disk.IsRemote(m.Path), diskpath.Resolve(m.Path)
	beneath := func(point string) bool { return rules.GroundOf(m.MountPoint, point) == rules.NewGround }
	others := v.Those(func(o members.Member) bool { return o.Path != m.Path && diskpath.Host(o.Path) == diskpath.Host(m.Path) })
	for _, lost := range v.Those(func(o members.Member) bool { return !o.Online() && o.MountPoint != "" }) {
		if lost.Path == m.Path && rules.GroundOf(lost.MountPoint, m.MountPoint) == rules.BareGround ||
			local && !disk.IsRemote(lost.Path) && diskpath.Within(place, lost.MountPoint) && beneath(lost.MountPoint) {
			return warn("the disk that was lost lay on a filesystem mounted at %s", lost.MountPoint)
		}
	}
	for _, point := range fstab {
		if local && (diskpath.Within(place, point) || diskpath.Within(m.Path, point)) && beneath(diskpath.Resolve(point)) {
			return warn("fstab has an entry for %s, and nothing is mounted there", point)
		}
	}
	onDrives := 0
	for _, o := range others {
		if beneath(o.MountPoint) {
			onDrives++
		}
	}
	if onDrives > 0 && 2*onDrives >= len(others) {
		return warn("the other disks have filesystems of their own, and it has none")
	}
	return nil
}

func shareDrive(a, b disk.Probe) bool {
	return slices.ContainsFunc(a.Drives(), func(drive string) bool { return slices.Contains(b.Drives(), drive) })
}

func shareHost(a, b disk.Probe) bool { return a.Host == b.Host }

// Sharing says with which disks a joining one would fail, leaving out the one that it
// replaces. That all are in this machine goes without saying.
func Sharing(v *members.View, m members.Member, replaced disk.ID) []string {
	others := v.Those(func(o members.Member) bool {
		return o.Online() && o.Path != m.Path && (replaced == 0 || o.ID != replaced) && o.Role == metadata.RoleActive
	})
	mates := func(share func(a, b disk.Probe) bool) (paths []string) {
		for _, o := range others {
			if share(m.Probe, o.Probe) {
				paths = append(paths, o.Path)
			}
		}
		return paths
	}
	what, paths := "drive", mates(shareDrive)
	if len(paths) == 0 {
		if what, paths = "host", mates(shareHost); m.Probe.Host == "" && len(paths) == len(others) {
			return nil
		}
	}
	if len(paths) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s shares a %s with %s, and they will fail together", m.Path, what, strings.Join(paths, ", "))}
}
