package disk

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
)

// fakeSysfs has a partitioned drive under a mapping, and an array of two drives.
func fakeSysfs(t *testing.T) (at func(name string) string) {
	t.Helper()
	sys := t.TempDir()
	at = func(name string) string { return filepath.Join(sys, name) }
	var errs []error
	for name, text := range map[string]string{
		"sda/size": "2000\n", "sda/device/state": "running\n", "sda/sda2/partition": "2\n", "sdb/size": "2000\n",
		"dm-0/size": "1000\n", "md0/size": "1000\n", "md0/md/level": "raid1\n", "nvme1n2/size": "2000\n",
	} {
		errs = append(errs, os.MkdirAll(filepath.Dir(at(name)), 0o700), os.WriteFile(at(name), []byte(text), 0o600))
	}
	for link, target := range map[string]string{"dm-0/slaves/sda2": "sda/sda2", "md0/slaves/sda": "sda", "md0/slaves/sdb": "sdb"} {
		errs = append(errs, os.MkdirAll(filepath.Dir(at(link)), 0o700), os.Symlink(at(target), at(link)))
	}
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	return at
}

func TestPartitionsAndMappingsLeadToTheirDrives(t *testing.T) {
	at := fakeSysfs(t)
	for device, want := range map[string]string{"sdb": "sdb", "sda/sda2": "sda", "dm-0": "sda", "md0": "sda sdb", "nvme1n2": "nvme1", "absent": ""} {
		if got := strings.Join(drivesUnder([]string{at(device)}), " "); got != want {
			t.Errorf("%s rests on %q, want %q", device, got, want)
		}
	}
	if got := (Probe{Host: "nas", Device: "nas:sda+sdb"}).Drives(); !slices.Equal(got, []string{"nas:sda", "nas:sdb"}) {
		t.Errorf("a remote array has the drives %q", got)
	}
}

func TestNetworkMountsLeadToTheirServer(t *testing.T) {
	for mount, want := range map[[2]string]string{
		{"nfs4", "nas:/export/a:b"}: "nas", {"nfs", "[fd00::1]:/a"}: "fd00::1", {"fuse.sshfs", "me@nas:dir"}: "nas",
		{"cifs", "//nas/share"}: "nas", {"ext4", "/dev/sda1"}: "", {"nfs", "nonsense"}: "",
	} {
		if got := serverOf(&mountinfo.Info{FSType: mount[0], Source: mount[1]}); got != want {
			t.Errorf("%v is served by %q, want %q", mount, got, want)
		}
	}
}

func TestSysfsShowsADeadDrive(t *testing.T) {
	write := func(name, text string) func(func(string) string) error {
		return func(at func(string) string) error { return os.WriteFile(at(name), []byte(text), 0o600) }
	}
	unplug := func(at func(string) string) error { return os.RemoveAll(at("sda")) }
	move := func(at func(string) string) error {
		return errors.Join(os.Remove(at("dm-0/slaves/sda2")), os.Symlink(at("sdb"), at("dm-0/slaves/sdb")), unplug(at))
	}
	for name, c := range map[string]struct {
		device string
		harm   func(at func(string) string) error
		dead   bool
	}{
		"unplugged":              {"sda/sda2", unplug, true},
		"unplugged under dm":     {"dm-0", unplug, true},
		"offline":                {"dm-0", write("sda/device/state", "offline\n"), true},
		"empty":                  {"sda/sda2", write("sda/size", "0\n"), true},
		"cut short":              {"sda/sda2", write("sda/size", "100\n"), true},
		"shrunk with room left":  {"sda/sda2", write("sda/size", "1500\n"), false},
		"busy":                   {"sda/sda2", write("sda/device/state", "blocked\n"), false},
		"one member of an array": {"md0", unplug, false},
		"moved to another drive": {"dm-0", move, false},
	} {
		t.Run(name, func(t *testing.T) {
			const filesystemBytes = 900 * 512
			at := fakeSysfs(t)
			opened := vitalsOf(at(c.device), 1)
			if err := errors.Join(opened.check(filesystemBytes), c.harm(at)); err != nil {
				t.Fatal(err)
			}
			if err := opened.check(filesystemBytes); errors.Is(err, ErrGone) != c.dead {
				t.Errorf("the check gave %v", err)
			}
			if err := vitalsOf(at(c.device), 1).check(filesystemBytes); errors.Is(err, ErrGone) != c.dead {
				t.Errorf("at the next opening the check gave %v", err)
			}
		})
	}
}
