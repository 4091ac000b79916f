package report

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

// MountPoint and NewDisk stand in a Step for the volume's mount point, and for an
// empty directory on another drive.
const (
	MountPoint = "MOUNTPOINT"
	NewDisk    = "NEW"
)

// Step is a command that a person should run.
type Step struct {
	// Why is the sentence that leads up to the command, and ends in a colon.
	Why string `json:"why"`
	// Command is the arguments of msrfs, the verb first.
	Command []string `json:"command"`
}

// Finding is something wrong, as the part that met it describes it. A volume with a
// finding graver than Caution is not healthy.
type Finding struct {
	Gravity Gravity
	// Disk is the path of the disk that has the problem, if one has.
	Disk    string
	Message string
	// Steps lead out of it, the best first.
	Steps []Step
}
