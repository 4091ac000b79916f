package volume

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
)

// hasJournal reports whether a disk counts as a copy of the metadata.
func (v *Volume) hasJournal(m pool.Member) bool {
	if v.options.ReadOnly {
		return m.Online() && v.engine().LacksJournal(m.ID) == nil
	}
	return m.Online() && v.store.Attached(m.ID)
}

// journalFindings names the disks on which a volume that only reads found no journal to
// go by. One that is merely behind has been away, and shows in the margin alone.
func (v *Volume) journalFindings() (findings []report.Finding) {
	for _, m := range v.pool.View().Those(pool.Member.Online) {
		err := v.engine().LacksJournal(m.ID)
		if err == nil || errors.Is(err, journal.ErrBehind) {
			continue
		}
		f := report.Finding{Gravity: report.Reduced, Disk: m.Path, Message: fmt.Sprintf("the journal on %s cannot be read: %v", m.Path, err)}
		if disk.IsDenied(err) {
			f.Steps = []report.Step{{Why: "Give " + m.Path + " and its files to the user who runs msrfs, with `chown -R`."}}
		}
		findings = append(findings, f)
	}
	return findings
}
