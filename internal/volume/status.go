package volume

import (
	"github.com/msrfs/msrfs/internal/advice"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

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
	view := v.pool.View()
	r, shared, shares := v.redundancy(view), domainsOf(view), v.catalog.Totals().ByDisk
	// A disk that lacks the journal, as a full one may, keeps its shards, which are of no use alone.
	copies := idsOf(view.Those(v.hasJournal))
	if len(copies)-1 < r.margin {
		r.margin, r.reduced = len(copies)-1, true
	}
	s := report.Status{
		Volume: v.id.String(), Name: view.Name, ReadOnly: v.options.ReadOnly,
		Code:      report.Code{Family: string(view.Code.Family), N: view.Code.N, K: view.Code.K, D: view.Code.D},
		Tolerates: max(0, min(r.margin, shared.survives(copies, 1), shared.volumeSurvives(view, r.spreads))),
		Repair:    v.repairer.Costs(), Space: v.Space(), Work: progress.Work, Warnings: shared.warnings,
		Scrub: v.scrubber.Status(), Listing: len(r.unlisted) > 0,
	}
	s.Space = withUnusable(s.Space, v.roomOf(view))
	if code, err := v.array.Code(view.Code); err == nil {
		s.Code.Alpha = code.Alpha()
	}
	for _, m := range view.Those(func(m pool.Member) bool { return !view.Superseded(m) }) {
		d := describe(view, m, r.behind[m.ID])
		d.ShardBytes = shares[m.ID].Bytes
		d.SetAsideShards, d.SetAsideBytes = v.repairer.SetAside(m.ID)
		s.Disks = append(s.Disks, d)
	}
	damaged := v.damagedFiles(view, r.suspects)
	s.DamagedFiles, s.DamagedCount, s.Counting = damaged.Paths, damaged.Count, damaged.Counting
	v.reclaimer.Describe(&s.Space)
	s.Compression, s.Encrypted = v.Settings().Compression.String(), v.key != nil
	s.Snapshots = v.snapshots.Count()
	s.Findings, s.Problems = v.findings(view, r, damaged, progress, &s), []string{}
	gravest := report.Caution
	for _, f := range s.Findings {
		s.Problems, gravest = append(s.Problems, f.Message), min(gravest, f.Gravity)
	}
	switch {
	case view.Halted != nil || view.Count(pool.Member.InService) < view.Code.K:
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

func describe(view *pool.View, m pool.Member, behind bool) report.Disk {
	counts, dossier := m.Counts(), m.Dossier()
	d := report.Disk{
		ID: m.ID.String(), Path: m.Path, Reason: m.Reason, Cause: m.Cause(),
		ReadErrors: counts.Read, WriteErrors: counts.Write, ChecksumErrors: counts.Checksum,
		Hardware: dossier.Hardware, LastError: timeOf(dossier.LastError), ErrorsCleared: timeOf(dossier.Cleared), IO: m.IO(),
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
	case behind:
		d.State = report.DiskRebuilding
	default:
		d.State = report.DiskOnline
	}
	return d
}
