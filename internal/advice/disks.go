package advice

import (
	"slices"

	"github.com/msrfs/msrfs/internal/report"
)

const deniedRemedy = " is not open to this user. Give it back with chown -R and chmod -R u+rwX, or run msrfs as its owner"

func (a *adviser) addReconnect(d report.Disk) {
	why := "Reconnect " + d.Path
	switch d.Cause {
	case report.CauseBareMountPoint:
		why = "Mount the drive of " + d.Path + " again"
	case report.CauseStranger:
		why = "Put the disk back at " + d.Path
	case report.CauseHung:
		why = "Check the cable and the power of " + d.Path
	}
	if a.lost() {
		why += ", and do not erase it: its data returns with it"
	}
	a.items = append(a.items, item{report.Step{Why: why + ".", Reconnect: d.Path}, DiskGravity(a.Status)})
}

// bringBack advises the way to have an absent disk itself again.
func (a *adviser) bringBack(d report.Disk) {
	if d.ReplacedBy != "" && !a.lost() {
		return
	}
	online := func(gravity report.Gravity, why string) {
		a.add(min(gravity, DiskGravity(a.Status)), why, "online", report.MountPoint, a.nameOf(d))
	}
	switch {
	case d.Cause == report.CauseApart, d.Cause == report.CauseFormer, d.Cause == report.CauseEmptied:
	case d.State == report.DiskOffline:
		online(report.Caution, "When "+d.Path+" is ready again:")
	case d.Cause == report.CauseDenied:
		online(report.Blocked, d.Path+deniedRemedy+". Then:")
	case d.Cause == report.CauseFull:
		online(report.Caution, "Free some space on "+d.Path+", or raise its quota. Then:")
	case d.Cause == report.CauseLocked:
		online(report.Caution, "Stop the other msrfs process that uses "+d.Path+". Then:")
	case d.Cause == report.CauseReadOnly:
		online(report.Caution, "Check the filesystem of "+d.Path+", and mount it for writing. Then:")
	case d.Cause == report.CauseUnnamed:
		online(report.Caution, "If "+d.Path+" is still there, take it back, or else name its new path:")
	case d.State == report.DiskFaulted && d.Cause != report.CauseHung:
		online(report.Caution, "If the cause of the fault is gone, try "+d.Path+" again:")
	default:
		a.addReconnect(d)
	}
}

// giveUp advises the way to do without an absent disk. It has nothing to say of one that
// is known to be sound, or while nothing could be rebuilt.
func (a *adviser) giveUp(d report.Disk) {
	if d.ReplacedBy != "" || !a.rebuildable() {
		return
	}
	gravity, replace := DiskGravity(a.Status), []string{"replace", report.MountPoint, a.nameOf(d)}
	switch d.Cause {
	case report.CauseDenied, report.CauseLocked, report.CauseFull, report.CauseApart:
	case report.CauseEmptied, report.CauseFormer:
		a.add(gravity, "To rebuild "+d.Path+" in the directory that is there:", replace...)
		a.add(gravity, "If that directory cannot be used, rebuild it on a new drive:", slices.Concat(replace, []string{report.NewDisk})...)
	default:
		a.add(gravity, "If "+d.Path+" does not come back, rebuild it in an empty directory on a new drive:", append(replace, report.NewDisk)...)
	}
}

// nameOf is a disk's path, unless another member has had the same one.
func (a *adviser) nameOf(d report.Disk) string {
	if slices.ContainsFunc(a.Disks, func(other report.Disk) bool { return other.Path == d.Path && other.ID != d.ID }) {
		return d.ID
	}
	return d.Path
}
