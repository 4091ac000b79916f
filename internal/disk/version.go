package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const (
	// FormatVersion is the on-disk format that this build writes. Only labels carry it.
	FormatVersion = 2
	// oldestVersion is the first that it reads. The records of format 1 are valid in format 2.
	oldestVersion = 1
)

// ErrOutdated refuses a write to a disk whose label still admits an older msrfs, which
// would pass over the records that it doesn't know.
var ErrOutdated = errors.New("the disk's label has not been raised to the present format")

// Features are the flags of a label. A build refuses a volume that has one which it does not know.
type Features uint64

// The features. None is ever taken away again.
const (
	Compression Features = 1 << iota
	Encryption
	Snapshots

	knownFeatures = Compression | Encryption | Snapshots
)

func knownVersion(version uint32) bool { return oldestVersion <= version && version <= FormatVersion }

// VersionError refuses a label that another release of msrfs wrote.
type VersionError struct {
	Version uint32
	// Features holds the flags that this build does not know.
	Features uint64
}

func (e *VersionError) Error() string {
	if !knownVersion(e.Version) {
		return fmt.Sprintf("the disk has format version %d, and this msrfs knows only versions %d to %d; use a newer msrfs", e.Version, oldestVersion, FormatVersion)
	}
	return fmt.Sprintf("the disk uses feature flags %#x, which this msrfs does not know; use a newer msrfs", e.Features)
}

// versionOf returns what a copy of the label claims, sound or not.
func versionOf(raw []byte) uint32 {
	if len(raw) < len(labelMagic)+4 {
		return 0
	}
	return binary.LittleEndian.Uint32(raw[len(labelMagic):])
}

// Outdated reports whether a sound copy of the label is of an older format.
func (p Probe) Outdated() bool {
	return slices.ContainsFunc(p.Labels[:], func(raw []byte) bool {
		if versionOf(raw) >= FormatVersion {
			return false
		}
		_, err := decodeLabel(raw)
		return err == nil
	})
}

// Outdated reports whether the last probe showed an older format, and the label has not
// been written since. Such a disk takes no change but to its label and its ballast.
func (d *Disk) Outdated() bool { return d.outdated.Load() }

// change is do for a call that alters the file or directory with a name.
func (d *Disk) change(name string, fn func() error) error {
	if d.Outdated() && d.Err() == nil && name != newLabelFile && name != BallastFile && !slices.Contains(LabelFiles[:], name) {
		return fmt.Errorf("write %s/%s: %w", d.path, name, ErrOutdated)
	}
	return d.do(writeCall, 0, fn)
}
