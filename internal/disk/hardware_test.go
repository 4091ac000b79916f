package disk

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

func TestADriveIsNamedFromWhatTheSystemHasNoted(t *testing.T) {
	at := fakeSysfs(t)
	var errs []error
	for name, text := range map[string]string{
		"dm-0/dm/name": "crypt\n", "sda/dev": "8:0\n", "sdb/dev": "8:16\n", "nvme1n2/device/serial": "S4EW  \n",
		"sda/device/vpd_pg80": "\x00\x80\x00\x0a  BRIDGE01", "sdb/device/vpd_pg80": "\x00\x80\x00\x0a    ZB22\x00\x00",
		"udev/b8:0": "S:disk/by-id/ata-ST8_ZA11\nE:ID_SERIAL=ST8_ZA11\nE:ID_SERIAL_SHORT=ZA11\nE:ID_TYPE=disk\n",
	} {
		errs = append(errs, os.MkdirAll(filepath.Dir(at(name)), 0o700), os.WriteFile(at(name), []byte(text), 0o600))
	}
	for link, device := range map[string]string{
		"by-id/wwn-0x5": "sda", "by-id/ata-ST8_ZA11": "sda", "by-id/ata-ST8_ZA11-part2": "sda2", "by-id/wwn-0x6": "sdb",
		"by-id/nvme-eui.1": "nvme1n2", "by-id/nvme-EVO_S4EW": "nvme1n2", "by-id/nvme-EVO_S4EW_2": "nvme1n2", "by-uuid/5f3c": "dm-0",
	} {
		errs = append(errs, os.MkdirAll(filepath.Dir(at(link)), 0o700), os.Symlink("../../"+device, at(link)))
	}
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	for device, want := range map[string]report.Hardware{
		"sda/sda2": {Device: "/dev/sda2", ByID: "ata-ST8_ZA11", Serial: "ZA11"},
		"dm-0":     {Device: "/dev/mapper/crypt", ByID: "ata-ST8_ZA11", Serial: "ZA11", FilesystemUUID: "5f3c"},
		"md0":      {Device: "/dev/md0", ByID: "ata-ST8_ZA11,wwn-0x6", Serial: "ZA11,ZB22"},
		"nvme1n2":  {Device: "/dev/nvme1n2", ByID: "nvme-EVO_S4EW", Serial: "S4EW"},
		"absent":   {},
	} {
		if got := (registry{links: at("."), database: at("udev")}).hardwareOf(-1, []string{at(device)}); got != want {
			t.Errorf("%s is %+v, want %+v", device, got, want)
		}
	}
}
