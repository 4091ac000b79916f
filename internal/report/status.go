// Package report holds what a volume says about itself. The JSON names are an
// interface that scripts depend on: add to them, and never change them.
package report

import "time"

// State is the health of a volume.
type State string

// The states of a volume, from best to worst.
const (
	Healthy    State = "healthy"    // every stripe has all its chunks
	Rebuilding State = "rebuilding" // redundancy is reduced and is being restored
	Degraded   State = "degraded"   // redundancy is reduced until someone acts
	Damaged    State = "damaged"    // some files or records cannot be read in full
	Failed     State = "failed"     // too few disks remain to write
	// Locked is that of an encrypted volume that was looked at with no key, and so is not known.
	Locked State = "locked"
)

// DiskState is the health or role of one disk.
type DiskState string

// The states of a disk.
const (
	DiskOnline     DiskState = "online"
	DiskMissing    DiskState = "missing"
	DiskFaulted    DiskState = "faulted"
	DiskOffline    DiskState = "offline"
	DiskRebuilding DiskState = "rebuilding"
	DiskSpare      DiskState = "spare"
	DiskDraining   DiskState = "draining"
)

// Status is the whole state of a volume at one moment.
type Status struct {
	Volume string `json:"volume"`
	Name   string `json:"name"`
	// PID is the daemon's, and zero for an unmounted volume.
	PID   int   `json:"pid"`
	State State `json:"state"`
	// Code is the one that new segments get.
	Code Code `json:"code"`
	// Tolerates counts the further failures of drives, or of hosts, that the weakest
	// stripe survives.
	Tolerates int    `json:"tolerates"`
	Disks     []Disk `json:"disks"`
	Repair    Repair `json:"repair"`
	// DamagedFiles are paths from the root. The list is cut at a limit, and
	// DamagedCount is not.
	DamagedFiles []string `json:"damaged_files"`
	DamagedCount int      `json:"damaged_count"`
	// Counting means that those two are not final. Listing means that some online disk's shards
	// have yet to be listed, and that State and Tolerates count on none of them.
	Counting  bool      `json:"counting,omitempty"`
	Listing   bool      `json:"listing,omitempty"`
	Space     Space     `json:"space"`
	Work      []Work    `json:"work"`
	Scrub     Scrub     `json:"scrub"`
	Snapshots Snapshots `json:"snapshots"`
	// Compression is the setting for new data.
	Compression string `json:"compression"`
	Encrypted   bool   `json:"encrypted"`
	ReadOnly    bool   `json:"read_only"`
	// Problems are sentences on what is wrong beyond the state of a disk.
	Problems []string `json:"problems"`
	// Findings are the same problems, gravest first, each with its gravity and its disk.
	Findings []Finding `json:"findings"`
	// Warnings say which disks would fail together.
	Warnings []string `json:"warnings"`
	// Advice is what to do next, in order.
	Advice []Step `json:"advice"`
}

// Code describes an erasure code.
type Code struct {
	Family string `json:"family"`
	N      int    `json:"n"`
	K      int    `json:"k"`
	D      int    `json:"d"`
	Alpha  int    `json:"alpha"`
}

// Disk describes one member of a volume.
type Disk struct {
	ID             string    `json:"id"`
	Path           string    `json:"path"`
	State          DiskState `json:"state"`
	ReadErrors     uint64    `json:"read_errors"`
	WriteErrors    uint64    `json:"write_errors"`
	ChecksumErrors uint64    `json:"checksum_errors"`
	// Reason says why the disk is not simply online.
	Reason     string `json:"reason"`
	ShardBytes int64  `json:"shard_bytes"`
	FreeBytes  int64  `json:"free_bytes"`
	TotalBytes int64  `json:"total_bytes"`
	// SetAsideShards counts the shards that the records do not explain, in whole or in part.
	SetAsideShards int   `json:"set_aside_shards"`
	SetAsideBytes  int64 `json:"set_aside_bytes"`
	Cause          Cause `json:"cause"`
	// ReplacedBy is the path of the disk that is taking over from this one, if any.
	ReplacedBy string `json:"replaced_by"`
	// Hardware is that of an absent disk as it was last seen.
	Hardware
	LastError     time.Time `json:"last_error,omitzero"`
	ErrorsCleared time.Time `json:"errors_cleared,omitzero"`
	// IO is for iostat and the metrics.
	IO IO `json:"-"`
}

// HasErrors reports whether any are counted against the disk.
func (d Disk) HasErrors() bool { return d.ReadErrors+d.WriteErrors+d.ChecksumErrors > 0 }

// Absent reports whether the disk is out of use.
func (d Disk) Absent() bool {
	return d.State == DiskMissing || d.State == DiskFaulted || d.State == DiskOffline
}

// Repair counts shard bytes since the mount.
type Repair struct {
	RebuiltBytes int64 `json:"rebuilt_bytes"`
	ReadBytes    int64 `json:"read_bytes"`
	SentBytes    int64 `json:"sent_bytes"`
	// RSReadBytes is what Reed-Solomon would have read for the same rebuilds.
	RSReadBytes int64 `json:"rs_read_bytes"`
	// CopiedBytes were moved from a working disk, and are in no other figure.
	CopiedBytes int64 `json:"copied_bytes"`
}

// Space is in bytes of file data.
type Space struct {
	TotalBytes int64 `json:"total_bytes"`
	UsedBytes  int64 `json:"used_bytes"`
	FreeBytes  int64 `json:"free_bytes"`

	// UnusableBytes is of the disks' own space: what is free, and no stripe can take.
	UnusableBytes int64 `json:"unusable_bytes"`
	// BetterShape would use some of that, with the same protection.
	BetterShape Shape `json:"better_shape,omitzero"`

	// StoredBytes is the room that the data of files and snapshots takes before parity, and
	// ContentBytes the length of that data before compression. Shared bytes count once.
	StoredBytes  int64 `json:"stored_bytes"`
	ContentBytes int64 `json:"content_bytes"`
	// SnapshotBytes is the part of StoredBytes that only snapshots hold.
	SnapshotBytes int64 `json:"snapshot_bytes"`
}

// WorkKind names a sort of background work.
type WorkKind string

// The kinds of background work.
const (
	WorkRebuild   WorkKind = "rebuild"
	WorkDrain     WorkKind = "drain"
	WorkRebalance WorkKind = "rebalance"
	WorkReshape   WorkKind = "reshape"
	WorkCompact   WorkKind = "compact"
	// WorkDefragment rewrites scattered files and short stripes.
	WorkDefragment WorkKind = "defragment"
	WorkScrub      WorkKind = "scrub"
)

// Work is the progress of one kind of background work that is due.
type Work struct {
	Kind       WorkKind `json:"kind"`
	DoneBytes  int64    `json:"done_bytes"`
	TotalBytes int64    `json:"total_bytes"`
	// SecondsLeft is an estimate, and zero until there is one.
	SecondsLeft int64 `json:"seconds_left"`
}

// Scrub describes the running scrub, or else the last one.
type Scrub struct {
	Running      bool      `json:"running"`
	Paused       bool      `json:"paused"`
	Finished     time.Time `json:"finished,omitzero"`
	CheckedBytes int64     `json:"checked_bytes"`
	HealedBytes  int64     `json:"healed_bytes"`
	// Incomplete means that it could not read every disk, and so leaves Finished as it was.
	Incomplete bool `json:"incomplete"`
	// Waiting means that it is running, and rests until the hours that are set for scrubs.
	Waiting bool `json:"waiting"`
}
