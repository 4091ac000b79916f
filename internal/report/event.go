package report

import "time"

// EventKind names what happened.
type EventKind string

// The kinds of event.
const (
	EventDiskMissing     EventKind = "disk-missing"
	EventDiskFaulted     EventKind = "disk-faulted"
	EventDiskOffline     EventKind = "disk-offline"
	EventDiskOnline      EventKind = "disk-online"
	EventDiskAdded       EventKind = "disk-added"
	EventDiskRemoved     EventKind = "disk-removed"
	EventErrorsCleared   EventKind = "errors-cleared"
	EventRebuildStarted  EventKind = "rebuild-started"
	EventRebuildFinished EventKind = "rebuild-finished"
	EventWorkFailed      EventKind = "work-failed"
	EventReshapeFinished EventKind = "reshape-finished"
	EventScrubStarted    EventKind = "scrub-started"
	EventScrubFinished   EventKind = "scrub-finished"
	EventHealed          EventKind = "healed"
	EventDataDamaged     EventKind = "data-damaged"
	EventIndexRebuilt    EventKind = "index-rebuilt"
	EventIndexProblem    EventKind = "index-problem"
	EventMigrated        EventKind = "migrated"
	EventMounted         EventKind = "mounted"
	EventUnmounted       EventKind = "unmounted"
	EventUncleanStop     EventKind = "unclean-stop"
)

// Event is one entry in a volume's history.
type Event struct {
	Time time.Time `json:"time"`
	Kind EventKind `json:"kind"`
	// Disk is the path of the disk concerned, if any.
	Disk    string `json:"disk,omitempty"`
	Message string `json:"message"`
	// Volume is the id. Hardware is the disk's, and nil if nothing is known of it.
	Volume string `json:"volume,omitempty"`
	*Hardware
}

// Notify takes an event. It must not block or call back into the volume.
type Notify func(kind EventKind, disk, message string)
