package disk

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"

	"github.com/msrfs/msrfs/internal/report"
)

// place says what a directory shares with others.
type place struct {
	mountPoint, filesystem, device, host string
	copiesOnWrite                        bool
	vitals                               vitals
	hardware                             report.Hardware
}

// locate finds the mount that an open directory is on.
func locate(dir int, id identity) (place, error) {
	mountID, err := mountIDOf(dir)
	if err != nil {
		return place{}, fmt.Errorf("find its mount, which takes /proc: %w", err)
	}
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.ID != mountID, m.ID == mountID })
	if err != nil {
		return place{}, fmt.Errorf("read the mount table: %w", err)
	}
	// In a chroot, the table leaves out the mount that the root is on.
	m := &mountinfo.Info{Mountpoint: "/", Major: int(id.major), Minor: int(id.minor)}
	if len(mounts) > 0 {
		m = mounts[0]
	}
	number := fmt.Sprintf("%d:%d", m.Major, m.Minor)
	if m.FSType == "zfs" {
		pool, _, _ := strings.Cut(m.Source, "/")
		number = "zfs:" + pool
	}
	at := place{mountPoint: m.Mountpoint, filesystem: number, device: number, host: serverOf(m), copiesOnWrite: m.FSType == "btrfs"}
	devices := devicesOf(m)
	at.hardware = udev.hardwareOf(dir, devices)
	if drives := drivesUnder(devices); len(drives) > 0 {
		at.device = strings.Join(drives, driveSeparator)
	}
	// A filesystem on several devices may outlive one of them.
	if len(devices) == 1 {
		at.vitals = vitalsOf(devices[0], mountID)
	}
	return at, nil
}

// FilesystemOf returns what a probe would give as the Filesystem of a local directory.
func FilesystemOf(path string) (string, error) {
	dir, id, err := openRoot(path)
	if err != nil {
		return "", err
	}
	defer closeDescriptor(dir)
	at, err := locate(dir, id)
	return at.filesystem, err
}

// serverOf names the machine behind a network mount.
func serverOf(m *mountinfo.Info) string {
	switch m.FSType {
	case "nfs", "nfs4", "fuse.sshfs":
		server := m.Source[:max(0, strings.LastIndex(strings.SplitN(m.Source, "/", 2)[0], ":"))]
		return strings.Trim(server[strings.LastIndex(server, "@")+1:], "[]")
	case "cifs", "smb3":
		server, _, _ := strings.Cut(strings.TrimPrefix(m.Source, "//"), "/")
		return server
	}
	return ""
}

func mountIDOf(fd int) (int, error) {
	info, err := os.ReadFile(fmt.Sprintf("/proc/self/fdinfo/%d", fd))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(info), "mnt_id:")
	line, _, _ := strings.Cut(rest, "\n")
	return strconv.Atoi(strings.TrimSpace(line))
}
