package volume

import (
	"github.com/msrfs/msrfs/internal/advice"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// redundancy sums up the segments and the disks that new ones would get.
type redundancy struct {
	margin     int
	reduced    bool
	shardBytes map[disk.ID]int64
	// behind has the disks that lack some of their stripes.
	behind map[disk.ID]bool
}

func survey(view *pool.View, segments []catalog.Segment) redundancy {
	width := min(view.Count(pool.Member.TakesShards), view.Code.N)
	r := redundancy{
		margin: width - view.Code.K, reduced: width < view.Code.N,
		shardBytes: map[disk.ID]int64{}, behind: map[disk.ID]bool{},
	}
	for _, s := range segments {
		if s.Stripes() == 0 {
			continue
		}
		margin := s.Margin(view.Online)
		if len(s.Lost) > 0 {
			margin = -1
		}
		r.margin, r.reduced = min(r.margin, margin), r.reduced || margin < s.Code.N-s.Code.K
		for slot, shard := range s.Shards {
			r.shardBytes[shard.Disk] += s.ShardBytes()
			if !s.Missed(segment.Slot(slot)).Empty() {
				r.behind[shard.Disk] = true
			}
		}
	}
	for _, m := range view.Members {
		if heir, ok := view.Heir(m); ok && r.shardBytes[m.ID] > 0 {
			r.behind[heir.ID] = true
		}
	}
	return r
}

// Space is what df shows.
func (v *Volume) Space() report.Space {
	stored := v.catalog.StoredBytes()
	dead := min(v.reclaimer.ReclaimableBytes(), stored)
	used, free := stored-dead, v.space.FreeBytes()+dead
	return report.Space{TotalBytes: used + free, UsedBytes: used, FreeBytes: free}
}

// Status describes the volume as it is now.
func (v *Volume) Status() report.Status {
	// Progress comes first, so that work which ends meanwhile is not taken for work
	// that was never due.
	progress := v.scheduler.Progress()
	view, segments := v.pool.View(), v.seen()
	r, shared := survey(view, segments), domainsOf(view)
	// A disk that lacks the journal, as a full one may, keeps its shards, which are of no use alone.
	copies := idsOf(view.Those(v.hasJournal))
	if len(copies)-1 < r.margin {
		r.margin, r.reduced = len(copies)-1, true
	}
	s := report.Status{
		Volume: v.id.String(), Name: view.Name, ReadOnly: v.options.ReadOnly,
		Code:      report.Code{Family: string(view.Code.Family), N: view.Code.N, K: view.Code.K, D: view.Code.D},
		Tolerates: max(0, min(r.margin, shared.survives(copies, 1), shared.volumeSurvives(view, segments))),
		Repair:    v.repairer.Costs(), Space: v.Space(), Work: progress.Work, Warnings: shared.warnings,
		Scrub: v.scrubber.Status(),
	}
	if code, err := v.array.Code(view.Code); err == nil {
		s.Code.Alpha = code.Alpha()
	}
	for _, m := range view.Those(func(m pool.Member) bool { return !view.Superseded(m) }) {
		d := describe(view, m, r)
		d.SetAsideShards, d.SetAsideBytes = v.repairer.SetAside(m.ID)
		s.Disks = append(s.Disks, d)
	}
	var err error
	s.DamagedFiles, s.DamagedCount, err = v.damagedFiles(view, v.catalog.Snapshot().List())
	s.Findings, s.Problems = v.findings(progress, s.DamagedCount, err), []string{}
	gravest := report.Caution
	for _, f := range s.Findings {
		s.Problems, gravest = append(s.Problems, f.Message), min(gravest, f.Gravity)
	}
	switch {
	case view.Halted != nil || view.Count(pool.Member.Holds) < view.Code.K:
		s.State = report.Failed
	case s.DamagedCount > 0 || gravest == report.Lost:
		s.State = report.Damaged
	case !r.reduced && gravest == report.Caution:
		s.State = report.Healthy
	case progress.Moving[report.WorkRebuild] && gravest > report.Blocked:
		s.State = report.Rebuilding
	default:
		s.State = report.Degraded
	}
	if s.State == report.Failed {
		s.Tolerates = 0
	}
	s.Advice = advice.For(s, !v.options.NoLock)
	return s
}

func idsOf(members []pool.Member) (ids []disk.ID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}

func describe(view *pool.View, m pool.Member, r redundancy) report.Disk {
	counts := m.Counts()
	d := report.Disk{
		ID: m.ID.String(), Path: m.Path, Reason: m.Reason, Cause: m.Cause(), ShardBytes: r.shardBytes[m.ID],
		ReadErrors: counts.Read, WriteErrors: counts.Write, ChecksumErrors: counts.Checksum,
	}
	if m.Online() {
		d.FreeBytes, d.TotalBytes = m.Probe.FreeBytes, m.Probe.TotalBytes
	}
	if heir, ok := view.Heir(m); ok {
		d.ReplacedBy = heir.Path
	}
	faulted, reason := m.Absence()
	switch {
	case m.Offline:
		d.State = report.DiskOffline
	case !m.Online() && faulted:
		d.State, d.Reason = report.DiskFaulted, reason
	case !m.Online():
		d.State, d.Reason = report.DiskMissing, reason
	case m.Role == metadata.RoleSpare:
		d.State = report.DiskSpare
	case m.Role == metadata.RoleLeaving:
		d.State = report.DiskDraining
	case r.behind[m.ID]:
		d.State = report.DiskRebuilding
	default:
		d.State = report.DiskOnline
	}
	return d
}
