package pool

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Warnings says what speaks against directories that are about to join, in place of
// the member that old names if any. With no paths it is that member's own. It changes
// nothing, and leaves to the command whatever that will refuse.
func (p *Pool) Warnings(old string, paths []string) (warnings []string) {
	v := *p.View()
	replaced, err := v.Find(old)
	if heir, ok := v.Heir(replaced); ok {
		replaced = heir
	}
	if len(paths) == 0 && err == nil {
		paths = []string{replaced.Path}
	}
	if p.options.ReadOnly || old != "" && err != nil || checkPaths(paths, nil, p.options.MountPoint) != nil {
		return nil
	}
	fstab := readFstab()
	for _, path := range paths {
		if m, err := v.Find(path); err == nil && m.Online() {
			if old != "" && m.Role == metadata.RoleSpare {
				warnings = append(warnings, v.sharing(m, replaced.ID)...)
			}
			continue
		}
		s := p.options.sight(path, false)
		found := p.observe(Member{}, s, toEnlist)
		s.close()
		if errors.Is(s.err, disk.ErrGone) && v.Count(func(m Member) bool { return m.Path == path }) == 0 {
			s.probe = p.options.probeParent(path)
		} else if decide(found).action != enlist {
			continue
		}
		m := newcomer(s)
		warnings = slices.Concat(warnings, v.bareMountPoint(m, fstab), v.sharing(m, replaced.ID))
		v.Members = append(slices.Clip(v.Members), m)
	}
	return warnings
}

// Warnings says which of the directories look like the mount points of unmounted drives.
func (b *Blank) Warnings() (warnings []string) {
	v, fstab := b.View(codec.Params{}), readFstab()
	for _, m := range v.Members {
		warnings = append(warnings, v.bareMountPoint(m, fstab)...)
	}
	return warnings
}

// newcomer describes a directory as the member that it would be. A guard round no
// backend stands for a disk that may not exist yet.
func newcomer(s *sighting) Member {
	return Member{Member: metadata.Member{Path: s.path, MountPoint: s.probe.MountPoint}, Probe: s.probe, Disk: disk.Guard(nil, s.path, 0)}
}

// bareMountPoint gives the strongest sign, if there is any, that a directory is where a
// drive should be mounted and is not. fstab lists this machine's mount points.
func (v *View) bareMountPoint(m Member, fstab []string) []string {
	if m.MountPoint == "" {
		return nil
	}
	warn := func(sign string, args ...any) []string {
		return []string{fmt.Sprintf("%s may be the mount point of a drive that is not mounted: %s. Data put there fills the filesystem mounted at %s",
			m.Path, fmt.Sprintf(sign, args...), m.MountPoint)}
	}
	local, place := !disk.IsRemote(m.Path), resolve(m.Path)
	beneath := func(point string) bool { return groundOf(m.MountPoint, point) == newGround }
	others := v.Those(func(o Member) bool { return o.Path != m.Path && hostOf(o.Path) == hostOf(m.Path) })
	for _, lost := range v.Those(func(o Member) bool { return !o.Online() && o.MountPoint != "" }) {
		if lost.Path == m.Path && groundOf(lost.MountPoint, m.MountPoint) == bareGround ||
			local && !disk.IsRemote(lost.Path) && within(place, lost.MountPoint) && beneath(lost.MountPoint) {
			return warn("the disk that was lost lay on a filesystem mounted at %s", lost.MountPoint)
		}
	}
	for _, point := range fstab {
		if local && (within(place, point) || within(m.Path, point)) && beneath(resolve(point)) {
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

// hostOf is the part of a URL that names a machine, and is empty for a local path.
func hostOf(path string) string {
	if !disk.IsRemote(path) {
		return ""
	}
	_, rest, _ := strings.Cut(path, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}

func shareDrive(a, b disk.Probe) bool {
	return slices.ContainsFunc(a.Drives(), func(drive string) bool { return slices.Contains(b.Drives(), drive) })
}

func shareHost(a, b disk.Probe) bool { return a.Host == b.Host }

// sharing says with which disks a joining one would fail, leaving out the one that it
// replaces. That all are in this machine goes without saying.
func (v *View) sharing(m Member, replaced disk.ID) []string {
	others := v.Those(func(o Member) bool {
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

// announce tells of a disk that has joined.
func (p *Pool) announce(path, message string, warnings []string) {
	p.options.Notify(report.EventDiskAdded, path, strings.Join(append([]string{message}, warnings...), "; warning: "))
}

// probeParent describes a missing directory by the one that it would be made in.
func (o Options) probeParent(path string) disk.Probe {
	parent := o.sight(parentOf(path), false)
	defer parent.close()
	return parent.probe
}
