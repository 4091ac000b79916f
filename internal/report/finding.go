package report

import (
	"fmt"
	"slices"
)

// Gravity orders findings, gravest first.
type Gravity int

// The gravities.
const (
	// Lost means that data or metadata cannot be read.
	Lost Gravity = iota
	// Blocked means that changes are refused or not durable, or that sound data is out of reach.
	Blocked
	// Reduced means that redundancy is less than it should be, or cannot be vouched for.
	Reduced
	// Caution is worth a person's look, and leaves the volume healthy.
	Caution
)

var gravityNames = []string{"lost", "blocked", "reduced", "caution"}

// MarshalText gives the gravity's name.
func (g Gravity) MarshalText() ([]byte, error) {
	return []byte(gravityNames[min(max(g, Lost), Caution)]), nil
}

// UnmarshalText reads what MarshalText wrote.
func (g *Gravity) UnmarshalText(text []byte) error {
	if *g = Gravity(slices.Index(gravityNames, string(text))); *g < Lost {
		return fmt.Errorf("%q is no gravity", text)
	}
	return nil
}

// These stand in a Step for the volume's mount point, an empty directory on another
// drive, and an empty directory to copy files into.
const (
	MountPoint = "MOUNTPOINT"
	NewDisk    = "NEW"
	Directory  = "DIR"
)

// Step is something that a person should do.
type Step struct {
	// Why is the sentence that leads up to the command, or that stands in its place.
	Why string `json:"why"`
	// Command is the arguments of msrfs, the verb first. It is empty for work by hand.
	Command []string `json:"command"`
	// Reconnect is the path of a disk that the step is to bring back by hand.
	Reconnect string `json:"reconnect,omitempty"`
}

// Finding is something wrong, as the part that met it describes it. A volume with a
// finding graver than Caution is not healthy.
type Finding struct {
	Gravity Gravity `json:"gravity"`
	// Disk is the path of the disk that has the problem, if one has.
	Disk    string `json:"disk"`
	Message string `json:"message"`
	// Steps lead out of it, the best first.
	Steps []Step `json:"-"`
}
