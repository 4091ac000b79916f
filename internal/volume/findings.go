package volume

import (
	"cmp"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/damage"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/repair"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/work"
)

// findings gathers what each part has found wrong, gravest first.
func (v *Volume) findings(view *pool.View, r redundancy, damaged damage.List, progress work.Progress, s *report.Status) []report.Finding {
	deadBytes := v.reclaimer.ReclaimableBytes()
	all := slices.Concat(
		v.engine().Findings(),
		v.pool.Findings(),
		v.journalFindings(),
		v.reachFindings(view, r.suspects),
		v.audit.RecordFindings(),
		v.scrubber.Findings(),
		repair.DisputeFindings(r.disputed),
		v.sideFindings(),
		listingFindings(view, r.unlisted),
		v.repairer.Findings(),
		v.commit.Findings(),
		v.snapshots.Findings(s.Space, v.space.Full(deadBytes)),
		v.space.Findings(deadBytes, s.Snapshots.Count > 0),
		countFindings(damaged),
		waitFindings(view),
	)
	if damaged.Count == 0 && !damaged.Counting {
		all = append(all, v.heldRemnants(len(progress.Findings) > 0)...)
	}
	all = append(all, progress.Findings...)

	// What is wrong with one disk is most often the cause of what is wrong with the whole.
	slices.SortStableFunc(all, func(a, b report.Finding) int {
		return cmp.Or(cmp.Compare(a.Gravity, b.Gravity), cmp.Compare(min(len(b.Disk), 1), min(len(a.Disk), 1)))
	})
	return all
}

// listingFindings reports the online disks whose shards have not been listed yet.
func listingFindings(view *pool.View, unlisted []disk.ID) []report.Finding {
	var paths []string
	for _, m := range view.Those(func(m pool.Member) bool { return slices.Contains(unlisted, m.ID) }) {
		paths = append(paths, m.Path)
	}
	if len(paths) == 0 {
		return nil
	}
	return []report.Finding{{
		Gravity: report.Reduced, Message: "the shards on " + strings.Join(paths, ", ") + " have not been listed yet",
		Steps: []report.Step{{Why: "Wait for that:", Command: []string{"wait", report.MountPoint}}},
	}}
}
