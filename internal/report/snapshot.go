package report

import (
	"slices"
	"strings"
	"time"
)

// Snapshot describes one.
type Snapshot struct {
	Name    string    `json:"name"`
	Created time.Time `json:"created"`
	// UsedBytes is what deleting just this one would free.
	UsedBytes int64 `json:"used_bytes"`
	// Automatic means that the schedule may delete it, unless it is the Base of a replica.
	Automatic bool `json:"automatic"`
	Base      bool `json:"base"`
}

// DeleteSnapshots returns the Command of a Step that deletes some.
func DeleteSnapshots(names []string) []string {
	command := []string{"snapshot", "delete", MountPoint}
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "-") }) {
		command = append(command, "--")
	}
	return append(command, names...)
}

// Change says how a path differs.
type Change string

// The changes.
const (
	Added    Change = "+"
	Removed  Change = "-"
	Modified Change = "M"
	Renamed  Change = "R"
)

// Difference is one path that differs between two moments.
type Difference struct {
	Change Change `json:"change"`
	Path   string `json:"path"`
	// From is the earlier path of what was renamed.
	From string `json:"from,omitempty"`
}

// Snapshots sums up those of a volume.
type Snapshots struct {
	Count int `json:"count"`
	// Deleting counts those whose room is still being given back.
	Deleting int `json:"deleting"`
}

// Setting is one of a volume's settings, as text.
type Setting struct {
	Name, Value string
}

// Key is one of those that open an encrypted volume.
type Key struct {
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
}
