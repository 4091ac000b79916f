package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A label that comes from the page cache shows nothing of the drive, and one that is
// read past the cache would keep the drive from sleeping. So a probe asks the kernel
// instead: sysfs tells whether a device is still there, its size and its state, and
// sends the drive no command.

// vitals are the devices in sysfs without which a filesystem cannot work: its own, and
// those beneath it for as long as there is just one.
type vitals []vital

type vital struct {
	dir string
	// bytes is its size when it was first seen.
	bytes int64
}

// knownVitals outlives an opening of a disk, since a drive that has vanished looks to
// the next one like a system with no sysfs. It has an entry for each device number.
var knownVitals struct {
	sync.Mutex
	of map[string]mountedVitals
}

type mountedVitals struct {
	mountID int
	vitals  vitals
}

// vitalsOf returns a mount's vitals as they were when it was first seen. Numbers are
// reused, so that holds only while those of its devices that remain are the same.
func vitalsOf(device string, mountID int) vitals {
	v := findVitals(device)
	knownVitals.Lock()
	defer knownVitals.Unlock()
	known := knownVitals.of[device]
	if known.mountID == mountID && len(v) <= len(known.vitals) &&
		slices.EqualFunc(v, known.vitals[:len(v)], func(a, b vital) bool { return a.dir == b.dir }) {
		return known.vitals
	}
	if knownVitals.of == nil {
		knownVitals.of = map[string]mountedVitals{}
	}
	knownVitals.of[device] = mountedVitals{mountID, v}
	return v
}

func findVitals(device string) (v vitals) {
	for {
		dir, ok := wholeDevice(device)
		if !ok {
			return v
		}
		bytes, err := deviceBytes(dir)
		if err != nil {
			return v
		}
		v = append(v, vital{dir, bytes})
		below := entriesOf(filepath.Join(dir, "slaves"))
		// An array that is down to one member may get others, and lose that one.
		if _, err := os.Stat(filepath.Join(dir, "md")); len(below) != 1 || err == nil {
			return v
		}
		device = below[0]
	}
}

func deviceBytes(dir string) (int64, error) {
	const sectorBytes = 512
	text, err := os.ReadFile(filepath.Join(dir, "size"))
	if err != nil {
		return 0, err
	}
	sectors, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	return sectors * sectorBytes, err
}

// check fails with ErrGone if the kernel knows that the filesystem has lost its drive.
func (v vitals) check(filesystemBytes int64) error {
	for i, device := range v {
		// What lies beneath a mapping can be exchanged while it is in use.
		if i > 0 && !v[i-1].restsOn(device) {
			return nil
		}
		if symptom := device.symptom(filesystemBytes); symptom != "" {
			return fmt.Errorf("%w: its drive, %s, %s", ErrGone, filepath.Base(device.dir), symptom)
		}
	}
	return nil
}

// restsOn is also true of a mapping whose only device has vanished.
func (v vital) restsOn(lower vital) bool {
	for _, below := range entriesOf(filepath.Join(v.dir, "slaves")) {
		if dir, ok := wholeDevice(below); ok && dir != lower.dir {
			return false
		}
	}
	return true
}

func (v vital) symptom(filesystemBytes int64) string {
	switch bytes, err := deviceBytes(v.dir); {
	case errors.Is(err, fs.ErrNotExist):
		return "is no longer connected"
	case err == nil && (bytes == 0 || bytes < v.bytes && bytes < filesystemBytes):
		return fmt.Sprintf("reports a size of %d bytes", bytes)
	}
	switch state := attribute(v.dir, "device/state"); state {
	case "offline", "transport-offline", "deleted", "cancel", "dead", "deleting":
		return "is in the state " + state
	}
	return ""
}
