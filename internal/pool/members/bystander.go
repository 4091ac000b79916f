package members

import (
	"slices"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// A bystander is a path that a person named and that is no member's: a former disk, a
// copy, a stranger, or nothing at all. It is kept as a Member with no id and is watched
// like an absent one, so what is said of it stays true. It is forgotten at unmount.

// StandBy starts to watch a path, and returns its bystander.
func (t *Table) StandBy(path string) Member {
	m := Member{Member: metadata.Member{Path: path}, Watch: &Watch{}}
	t.Change(func(v *View) {
		if i := slices.IndexFunc(v.Bystanders, func(b Member) bool { return b.Path == path }); i >= 0 {
			m = v.Bystanders[i]
		} else if len(v.Bystanders) < MaxDisks {
			v.Bystanders = append(v.Bystanders, m)
		}
	})
	return m
}

// Findings describes the directories that were named and are not used.
func (t *Table) Findings() (findings []report.Finding) {
	v := t.View()
	for _, b := range v.Bystanders {
		if b.Reason == "" {
			continue
		}
		f := report.Finding{Gravity: report.Caution, Disk: b.Path, Message: b.Reason}
		if b.LastCause == report.CauseFormer {
			f.Steps = v.stepsToTakeBack(b.Path)
		} else {
			f.Steps = []report.Step{{Why: b.Path + " is left alone. Leave it out when you next mount the volume."}}
		}
		findings = append(findings, f)
	}
	return findings
}

func (v *View) stepsToTakeBack(path string) []report.Step {
	for _, m := range v.Members {
		if m.Role == metadata.RoleActive && m.Cause() == report.CauseGone && v.Halted == nil {
			return []report.Step{{
				Why:     "If " + m.Path + " is gone for good, " + path + " can take its place, and keeps its shards:",
				Command: []string{"replace", report.MountPoint, m.ID.String(), path},
			}}
		}
	}
	return []report.Step{{Why: "Once the volume is healthy, " + path + " can be taken away or emptied."}}
}
