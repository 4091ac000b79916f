package report

// Cause says why a disk is not in use. It is empty for one that is.
type Cause string

// The causes.
const (
	CauseGone           Cause = "gone"             // nothing is at its path, or the link to it is down
	CauseUnnamed        Cause = "unnamed"          // the other disks have moved, and it was not named with them
	CauseBareMountPoint Cause = "bare-mount-point" // its drive is not mounted
	CauseEmptied        Cause = "emptied"          // its path is an empty directory that could not be adopted
	CauseHung           Cause = "hung"             // it missed a deadline, and comes back once it answers
	CauseDenied         Cause = "denied"           // this user may not read or write it
	CauseReadOnly       Cause = "read-only"        // its filesystem takes no writes
	CauseFull           Cause = "full"             // it lacks space, or has run into a quota
	CauseLocked         Cause = "locked"           // another process has it
	CauseStranger       Cause = "stranger"         // its path holds other files, or another disk
	CauseFormer         Cause = "former"           // its path holds a disk that has left the volume
	CauseApart          Cause = "apart"            // it holds changes that the mounted disks lack
	CauseReleased       Cause = "released"         // it was taken offline
	CauseFailed         Cause = "failed"           // it gave errors
)
