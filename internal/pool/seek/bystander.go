package seek

import (
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// KeepInReach makes fallbacks of the directories that a command could not take in, if
// they hold shards.
func (k *Seeker) KeepInReach(paths ...string) {
	for _, path := range paths {
		if _, err := k.table.View().Find(path); err == nil || diskpath.Check([]string{path}, nil, k.options.MountPoint) != nil {
			continue
		}
		s := k.options.Sight(path, false)
		if _, v := k.judge.Decide(members.Member{Watch: &members.Watch{}}, s, rules.ToEnlist); v.Action == rules.Read || s.Content(k.volume) == rules.FormerDisk {
			m := k.table.StandBy(path)
			m.Watch.Lock()
			// A disk that was refused as a new one is not to come in by another door.
			k.table.NoteSite(m, func(m *members.Member) { m.Copied = true })
			m.Copied = true
			_ = k.Act(m, s, rules.OnRequest)
			m.Watch.Unlock()
		}
		s.Close()
	}
}

func (k *Seeker) noteBystander(m members.Member, s *sight.Sighting, f rules.Facts, cause report.Cause, err error) {
	vacant := f.Content == rules.Blank || f.Trouble == report.CauseGone
	if vacant {
		cause = report.CauseGone
	}
	if m.LastCause == cause && (vacant || cause == report.CauseFormer || m.Reason == err.Error()) && cause != report.CauseHung {
		return
	}
	// A crash leaves a label and no shard on a disk that was joining or leaving.
	hollow := cause == report.CauseFormer && !sight.HasShards(s.Disk)
	because := members.Because(m.Path, cause, err)
	k.table.NoteSite(m, func(m *members.Member) {
		tidiedAway := m.LastCause != "" && m.LastCause != report.CauseHung
		because(m)
		m.Copied = m.Copied || f.Content == rules.FellowDisk && f.Owner != rules.Missing
		if hollow || vacant && tidiedAway {
			m.Reason = ""
		} else if vacant {
			m.Reason = m.Path + " was named at mount, but no disk of this volume is or was there"
		}
	})
}
