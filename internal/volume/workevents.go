package volume

import (
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

// rebuilt has the paths of the disks that the running rebuild is for. Only planning touches it.
type rebuilt []string

// notify tells of a rebuild, and gives the event a disk if there is just one.
func (paths rebuilt) notify(notify report.Notify, kind report.EventKind, message string) {
	switch len(paths) {
	case 0:
		notify(kind, "", message)
	case 1:
		notify(kind, paths[0], message)
	default:
		notify(kind, "", strings.Join(paths, ", ")+": "+message)
	}
}

func (v *Volume) workStarted(kind report.WorkKind) {
	if kind != report.WorkRebuild {
		return
	}
	view := v.pool.View()
	behind, shares := v.redundancy(view).behind, v.catalog.Totals().ByDisk
	v.rebuilt = nil
	for _, m := range view.Members {
		// A disk that is gone and has no heir is rebuilt into the free space of the others.
		_, replaced := view.Heir(m)
		spread := !m.Online() && m.Overdue && !replaced && shares[m.ID].Bytes > 0
		if (m.Online() && behind[m.ID] || spread) && !slices.Contains(v.rebuilt, m.Path) {
			v.rebuilt = append(v.rebuilt, m.Path)
		}
	}
	v.rebuilt.notify(v.options.Notify, report.EventRebuildStarted, "a rebuild has started")
}

// workEnded is also told of work that stopped being due since a disk went away,
// which is no success.
func (v *Volume) workEnded(kind report.WorkKind) {
	if !v.writable() {
		return
	}
	view := v.pool.View()
	switch kind {
	case report.WorkRebuild:
		message := "the rebuild has finished, and redundancy is whole"
		if v.redundancy(view).reduced {
			message = "the rebuild has done what it can, and redundancy is still reduced; see `msrfs status`"
		}
		v.rebuilt.notify(v.options.Notify, report.EventRebuildFinished, message)
	case report.WorkReshape:
		v.options.Notify(report.EventReshapeFinished, "", "every segment now has the code "+view.Code.String())
	}
}

func (v *Volume) workFailed(err error) {
	v.options.Notify(report.EventWorkFailed, "", err.Error())
}
