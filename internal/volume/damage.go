package volume

import (
	"slices"

	"github.com/msrfs/msrfs/internal/damage"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

func isDenied(m pool.Member) bool { return m.Cause() == report.CauseDenied }

// outOfReach reports whether a segment lacks nothing but the disks that refuse this user.
func (v *Volume) outOfReach(view *pool.View, in *segment.Info) bool {
	if view.Count(isDenied) == 0 {
		return false
	}
	seen := v.array.Seen(in)
	return seen.Margin(view.Online) < 0 && seen.Margin(func(id disk.ID) bool {
		m, _ := view.Member(id)
		return m.Online() || isDenied(m)
	}) >= 0 && len(v.array.Unreadable(in)) > 0
}

// damagedIn returns the bytes of a segment that no change of permissions would bring back.
func (v *Volume) damagedIn(view *pool.View, in *segment.Info) []segment.Range {
	if v.outOfReach(view, in) {
		return in.Lost
	}
	return v.array.Unreadable(in)
}

// reachFindings speaks for the files that are not called damaged for that reason.
func (v *Volume) reachFindings(view *pool.View, suspects []*segment.Info) []report.Finding {
	if view.Count(isDenied) == 0 || !slices.ContainsFunc(suspects, func(in *segment.Info) bool { return v.outOfReach(view, in) }) {
		return nil
	}
	return []report.Finding{{Gravity: report.Blocked, Message: "some files cannot be read while permission is denied on their disks, which is no damage"}}
}

// damagedFiles names the files with bytes that cannot be read now. Only a volume that is
// driven by hand, and so has no later to go on counting in, waits for a long count to end.
func (v *Volume) damagedFiles(view *pool.View, suspects []*segment.Info) damage.List {
	scope := damage.Scope{
		Suspects: suspects, Unreadable: func(in *segment.Info) []segment.Range { return v.catalog.ContentIn(in, v.damagedIn(view, in)) },
		Disks: view.Generation, Records: v.recordChanges(),
	}
	if v.options.Manual {
		return v.damage.ListAll(scope)
	}
	return v.damage.List(scope)
}

// countFindings says why the list of damaged files cannot be relied on, if that is so.
func countFindings(list damage.List) []report.Finding {
	switch {
	case list.Err != nil:
		return []report.Finding{{Gravity: report.Reduced, Message: "the damaged files cannot be listed: " + list.Err.Error()}}
	case list.Counting:
		return []report.Finding{{
			Gravity: report.Reduced, Message: "the damaged files are still being counted, so their number and their list are not final",
			Steps: []report.Step{{Why: "To see how far the count has got:", Command: []string{"status", report.MountPoint}}},
		}}
	}
	return nil
}
