package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// driveSeparator joins the drives in Probe.Device.
const driveSeparator = "+"

// Drives names each drive that the directory rests on, in words that differ from host
// to host. It is empty where nothing is known.
func (p Probe) Drives() (drives []string) {
	for drive := range strings.SplitSeq(strings.TrimPrefix(p.Device, p.Host+":"), driveSeparator) {
		switch {
		case drive == "":
		case p.Host == "":
			drives = append(drives, drive)
		default:
			drives = append(drives, p.Host+":"+drive)
		}
	}
	return drives
}

// devicesOf returns the directories in sysfs of the block devices that hold a mount.
func devicesOf(m *mountinfo.Info) []string {
	if m.Major != 0 {
		return []string{fmt.Sprintf("/sys/dev/block/%d:%d", m.Major, m.Minor)}
	}
	// btrfs gives its mounts numbers of their own, and names one device as the source.
	var st unix.Stat_t
	if !strings.HasPrefix(m.Source, "/dev/") || unix.Stat(m.Source, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFBLK {
		return nil
	}
	source := fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(st.Rdev), unix.Minor(st.Rdev))
	if dir, err := filepath.EvalSymlinks(source); err == nil && m.FSType == "btrfs" {
		if uuid := btrfsOn(dir); uuid != "" {
			if all := entriesOf(filepath.Join(btrfsDir, uuid, "devices")); len(all) > 1 {
				return all
			}
		}
	}
	return []string{source}
}

const btrfsDir = "/sys/fs/btrfs"

// btrfsOn returns the UUID of the mounted btrfs that a device is part of, if any.
func btrfsOn(device string) (uuid string) {
	if own, _ := filepath.Glob(filepath.Join(btrfsDir, "*", "devices", filepath.Base(device))); len(own) == 1 {
		return filepath.Base(filepath.Dir(filepath.Dir(own[0])))
	}
	return ""
}

func entriesOf(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		paths = append(paths, filepath.Join(dir, e.Name()))
	}
	return paths
}

// wholeDevice follows a device in sysfs to its directory, or a partition to its drive's.
func wholeDevice(device string) (dir string, ok bool) {
	dir, err := filepath.EvalSymlinks(device)
	if err != nil {
		return "", false
	}
	if _, err := os.Stat(filepath.Join(dir, "partition")); err == nil {
		dir = filepath.Dir(dir)
	}
	return dir, true
}

var nvmeNamespace = regexp.MustCompile(`^(nvme\d+)(c\d+)?n\d+$`)

// drivesUnder names the drives beneath devices. The namespaces of one drive share its name.
func drivesUnder(devices []string) (drives []string) {
	for _, dir := range lowestDevices(devices) {
		drives = append(drives, nvmeNamespace.ReplaceAllString(filepath.Base(dir), "$1"))
	}
	slices.Sort(drives)
	return slices.Compact(drives)
}

// lowestDevices looks through partitions and mappings, and returns directories in sysfs.
func lowestDevices(devices []string) (dirs []string) {
	for _, device := range devices {
		dir, ok := wholeDevice(device)
		if !ok {
			continue
		}
		if below := entriesOf(filepath.Join(dir, "slaves")); len(below) > 0 {
			dirs = append(dirs, lowestDevices(below)...)
		} else {
			dirs = append(dirs, dir)
		}
	}
	slices.Sort(dirs)
	return slices.Compact(dirs)
}
