package engine

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

// Schema answers the few questions about the meaning of records that a Store needs
// answered to tell sides apart and to salvage.
type Schema interface {
	// AwayKey is where the Store keeps its one record of its own, the absentees.
	AwayKey() []byte
	// ChangesFiles reports whether a side that made a change would lose something by yielding.
	ChangesFiles(journal.Change) bool
	// Summarize reads one side's history, so that a person can tell it from the others.
	Summarize(journal.Records) (journal.Summary, error)

	// Roster reads the volume's disks from the records.
	Roster(*Tx) (Roster, error)
	// RosterIn returns the roster that some changes store, if they store a sound one.
	RosterIn([]journal.Change) (Roster, bool)
	// CanReplaceRoster reports whether a salvage would cure this failure of Roster.
	CanReplaceRoster(failure error) bool
	// Reconciler looks at the disks, and returns an update that makes salvaged records
	// agree with each other. lost says that some are missing. The update may return a
	// sentence for the user.
	Reconciler(lost bool) func(*Tx) (remark string, err error)
}

// Roster is what a Store needs to know of a volume's disks.
type Roster struct {
	// K disks are enough to read the volume.
	K       int
	Members []disk.ID
	// Online are the members that the user has not taken offline.
	Online []disk.ID
}
