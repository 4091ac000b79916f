package volume

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog"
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

func survey(view *pool.View, segments []stripelog.Segment) redundancy {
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
	stored := v.log.StoredBytes()
	dead := min(v.reclaimer.ReclaimableBytes(), stored)
	used, free := stored-dead, v.log.FreeBytes()+dead
	return report.Space{TotalBytes: used + free, UsedBytes: used, FreeBytes: free}
}

// Status describes the volume as it is now.
func (v *Volume) Status() report.Status {
	// Progress comes first, so that work which ends meanwhile is not taken for work
	// that was never due.
	progress := v.scheduler.Progress()
	view, segments := v.pool.View(), v.log.Segments()
	r, scrub := survey(view, segments), v.scrubber.State()
	// A disk that is too full for the journal keeps its shards, which are of no use alone.
	if copies := view.Count(func(m pool.Member) bool { return v.store.Attached(m.ID) }); !v.options.ReadOnly && copies-1 < r.margin {
		r.margin, r.reduced = copies-1, true
	}
	s := report.Status{
		Volume: v.id.String(), Name: view.Name, ReadOnly: v.options.ReadOnly,
		Code:      report.Code{Family: string(view.Code.Family), N: view.Code.N, K: view.Code.K, D: view.Code.D},
		Tolerates: max(r.margin, 0), Repair: v.repairer.Costs(), Space: v.Space(), Work: progress.Work,
		Scrub:    report.Scrub{Running: scrub.Active && !scrub.Paused, Paused: scrub.Paused, CheckedBytes: scrub.CheckedBytes, HealedBytes: scrub.HealedBytes},
		Problems: slices.Concat(progress.Failures, v.problems(view), v.pool.Notes()),
	}
	for _, f := range v.findings() {
		s.Problems, r.reduced = append(s.Problems, f.Message), r.reduced || f.Gravity < report.Caution
	}
	if s.Problems == nil {
		s.Problems = []string{}
	}
	if code, err := v.array.Code(view.Code); err == nil {
		s.Code.Alpha = code.Alpha()
	}
	if scrub.Finished > 0 {
		s.Scrub.Finished = time.Unix(scrub.Finished, 0)
	}
	for _, m := range view.Those(func(m pool.Member) bool { return !view.Superseded(m) }) {
		s.Disks = append(s.Disks, describe(m, r))
	}
	var err error
	if s.DamagedFiles, s.DamagedCount, err = v.damagedFiles(view, segments); err != nil {
		s.Problems = append(s.Problems, "the damaged files cannot be listed: "+err.Error())
	}
	switch {
	case view.Halted != nil || view.Count(pool.Member.Holds) < view.Code.K:
		s.State = report.Failed
	case s.DamagedCount > 0:
		s.State = report.Damaged
	case !r.reduced && (v.options.ReadOnly || v.log.Failure() == nil):
		s.State = report.Healthy
	case progress.Moving[report.WorkRebuild]:
		s.State = report.Rebuilding
	default:
		s.State = report.Degraded
	}
	return s
}

func (v *Volume) problems(view *pool.View) (problems []string) {
	if view.Halted != nil {
		problems = append(problems, view.Halted.Error())
	} else if err := v.log.Failure(); err != nil && !v.options.ReadOnly {
		problems = append(problems, "recent changes are in memory only, and will be lost if the volume is unmounted now: "+err.Error())
	}
	if problem := v.store.Problem(); problem != "" {
		problems = append(problems, problem)
	}
	return problems
}

func describe(m pool.Member, r redundancy) report.Disk {
	counts := m.Counts()
	d := report.Disk{
		ID: m.ID.String(), Path: m.Path, Reason: m.Reason, ShardBytes: r.shardBytes[m.ID],
		ReadErrors: counts.Read, WriteErrors: counts.Write, ChecksumErrors: counts.Checksum,
	}
	if m.Online() {
		d.FreeBytes, d.TotalBytes = m.Probe.FreeBytes, m.Probe.TotalBytes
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
