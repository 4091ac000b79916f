package volume

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/work"
)

// findings gathers what each part has found wrong, gravest first.
func (v *Volume) findings(progress work.Progress, damagedFiles int, listingErr error) []report.Finding {
	var all []report.Finding
	note := func(gravity report.Gravity, messages ...string) {
		for _, message := range messages {
			all = append(all, report.Finding{Gravity: gravity, Message: message})
		}
	}
	for _, part := range v.finders() {
		all = append(all, part()...)
	}

	all = append(all, v.commit.Findings()...)
	all = append(all, v.space.Findings(v.reclaimer.ReclaimableBytes())...)

	if listingErr != nil {
		note(report.Reduced, "the damaged files cannot be listed: "+listingErr.Error())
	}

	if damagedFiles == 0 {
		all = append(all, v.heldRemnants(len(progress.Findings) > 0)...)
	}
	all = append(all, progress.Findings...)

	// What is wrong with one disk is most often the cause of what is wrong with the whole.
	slices.SortStableFunc(all, func(a, b report.Finding) int {
		return cmp.Or(cmp.Compare(a.Gravity, b.Gravity), cmp.Compare(min(len(b.Disk), 1), min(len(a.Disk), 1)))
	})
	return all
}

func (v *Volume) finders() []func() []report.Finding {
	return []func() []report.Finding{
		v.store.Findings,
		v.pool.Findings,
		v.journalFindings,
		v.reachFindings,
		v.audit.RecordFindings,
		v.scrubber.Findings,
		v.repairer.DisputeFindings,
		v.sideFindings,
		v.repairer.Findings,
	}
}
