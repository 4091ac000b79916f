package pool

import (
	"slices"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// A bystander is a path that a person named and that is no member's: a former disk, a
// copy, a stranger, or nothing at all. It is kept as a Member with no id and is watched
// like an absent one, so what is said of it stays true. It is forgotten at unmount.

// standBy starts to watch a path, and returns its bystander.
func (p *Pool) standBy(path string) Member {
	m := Member{Member: metadata.Member{Path: path}, watch: &watch{}}
	p.change(func(v *View) {
		if i := slices.IndexFunc(v.bystanders, func(b Member) bool { return b.Path == path }); i >= 0 {
			m = v.bystanders[i]
		} else if len(v.bystanders) < MaxDisks {
			v.bystanders = append(v.bystanders, m)
		}
	})
	return m
}

// keepInReach makes fallbacks of the directories that a command could not take in, if
// they hold shards.
func (p *Pool) keepInReach(paths ...string) {
	for _, path := range paths {
		if _, err := p.View().Find(path); err == nil || checkPaths([]string{path}, nil, p.options.MountPoint) != nil {
			continue
		}
		s := p.options.sight(path, false)
		if _, v := p.judge(Member{watch: &watch{}}, s, toEnlist); v.action == read || s.content(p.volume) == formerDisk {
			m := p.standBy(path)
			m.watch.Lock()
			// A disk that was refused as a new one is not to come in by another door.
			p.noteSite(m, func(m *Member) { m.copied = true })
			m.copied = true
			_ = p.act(m, s, onRequest)
			m.watch.Unlock()
		}
		s.close()
	}
}

func (p *Pool) noteBystander(m Member, s *sighting, f facts, cause report.Cause, err error) {
	vacant := f.content == blank || f.trouble == report.CauseGone
	if vacant {
		cause = report.CauseGone
	}
	if m.cause == cause && (vacant || cause == report.CauseFormer || m.Reason == err.Error()) && cause != report.CauseHung {
		return
	}
	// A crash leaves a label and no shard on a disk that was joining or leaving.
	hollow := cause == report.CauseFormer && !holdsShards(s.disk)
	p.noteSite(m, func(m *Member) {
		tidiedAway := m.cause != "" && m.cause != report.CauseHung
		m.setCause(cause, err)
		m.copied = m.copied || f.content == fellowDisk && f.owner != missing
		if hollow || vacant && tidiedAway {
			m.Reason = ""
		} else if vacant {
			m.Reason = m.Path + " was named at mount, but no disk of this volume is or was there"
		}
	})
}

// Findings describes the directories that were named and are not used.
func (p *Pool) Findings() (findings []report.Finding) {
	v := p.View()
	for _, b := range v.bystanders {
		if b.Reason == "" {
			continue
		}
		f := report.Finding{Gravity: report.Caution, Disk: b.Path, Message: b.Reason}
		if b.cause == report.CauseFormer {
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
