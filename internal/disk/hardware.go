package disk

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

// All that is read here was noted by the kernel or by udev when the drive was connected.
// Asking the drive itself, as smartctl does, could wake it.

// registry is where udev keeps its links and its database.
type registry struct {
	links, database string
}

var udev = registry{links: "/dev/disk", database: "/run/udev/data"}

// hardwareOf describes the block devices, given as directories in sysfs, that hold an open directory.
func (r registry) hardwareOf(dir int, devices []string) report.Hardware {
	var nodes, names, serials []string
	uuid := ""
	for _, device := range devices {
		if device, err := filepath.EvalSymlinks(device); err == nil {
			nodes = append(nodes, nodeOf(device))
			uuid = cmp.Or(uuid, filesystemUUID(dir), btrfsOn(device), r.linkTo(device, "by-uuid"))
		}
	}
	for _, drive := range lowestDevices(devices) {
		names, serials = append(names, r.linkTo(drive, "by-id")), append(serials, r.serialOf(drive))
	}
	list := func(words []string) string {
		return strings.Join(slices.Compact(slices.DeleteFunc(words, func(w string) bool { return w == "" })), ",")
	}
	return report.Hardware{Device: list(nodes), ByID: list(names), Serial: list(serials), FilesystemUUID: uuid}
}

func nodeOf(device string) string {
	if name := attribute(device, "dm/name"); name != "" {
		return "/dev/mapper/" + name
	}
	return "/dev/" + filepath.Base(device)
}

// attribute returns a small file's text, or nothing.
func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}

// linkTo returns the name of a device in one of udev's directories. Of several it takes one
// that has the model and the serial number, which are printed on the drive.
func (r registry) linkTo(device, kind string) string {
	var names []string
	for _, link := range entriesOf(filepath.Join(r.links, kind)) {
		if target, err := os.Readlink(link); err == nil && filepath.Base(target) == filepath.Base(device) {
			names = append(names, filepath.Base(link))
		}
	}
	if len(names) == 0 {
		return ""
	}
	obscurity := func(name string) int {
		return slices.IndexFunc([]string{"scsi-", "wwn-", "nvme-eui.", "nvme-nvme.", "lvm-"}, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
	}
	return slices.MinFunc(names, func(a, b string) int { return cmp.Or(obscurity(a)-obscurity(b), len(a)-len(b)) })
}

// serialOf prefers udev's word, since udev can see through a USB bridge.
func (r registry) serialOf(drive string) string {
	for line := range strings.Lines(attribute(r.database, "b"+attribute(drive, "dev"))) {
		if serial, ok := strings.CutPrefix(line, "E:ID_SERIAL_SHORT="); ok {
			return strings.TrimSpace(serial)
		}
	}
	// SCSI's page of the serial number has a header.
	const headerBytes = 4
	if page, _ := os.ReadFile(filepath.Join(drive, "device/vpd_pg80")); len(page) > headerBytes {
		return strings.Trim(string(page[headerBytes:]), " \x00")
	}
	return cmp.Or(attribute(drive, "device/serial"), attribute(drive, "serial"))
}

// filesystemUUID is empty before Linux 6.9, and for btrfs and others that do not tell.
func filesystemUUID(dir int) string {
	const getFilesystemUUID = 0x80111500 // FS_IOC_GETFSUUID, which x/sys lacks
	var answer struct {
		length uint8
		uuid   [16]byte
	}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(dir), getFilesystemUUID, uintptr(unsafe.Pointer(&answer)))
	u := answer.uuid
	if errno != 0 || int(answer.length) != len(u) || u == [16]byte{} {
		return ""
	}
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}
