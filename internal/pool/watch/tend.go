package watch

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// Measure brings the free space of the online disks up to date.
func (w *Watcher) Measure() {
	parallel.Each(w.Table.View().Those(members.Member.Online), func(m members.Member) { _, _ = w.probe(m) }) // the next look acts on errors
}

func (w *Watcher) probe(m members.Member) (disk.Probe, error) {
	at := time.Now()
	probe, err := m.Disk.Probe()
	if err == nil && probe.Same && !probe.ReadOnly && w.labelled(m, probe) && w.Measured(m, probe) {
		at = time.Now()
		probe, err = m.Disk.Probe()
	}
	if err == nil && probe.Same {
		w.Table.Note(m.ID, func(now *members.Member) {
			if now.Disk == m.Disk && !at.Before(now.ProbedAt) {
				now.Probe, now.ProbedAt = probe, at
			}
		})
	}
	return probe, err
}

// labelled reports whether a probe shows a member's own label.
func (w *Watcher) labelled(m members.Member, probe disk.Probe) bool {
	label, _, err := probe.Label()
	return err == nil && label.Volume == w.Volume && label.Disk == m.ID
}

// Check makes sure that a disk in use is still at its path, and mends its label.
func (w *Watcher) Check(site *members.Watch, why rules.Occasion) {
	if m := w.Table.View().Site(site); m != nil && m.Disk != nil {
		if err := w.tend(*m, why); err != nil {
			w.lose(*m, err)
		}
	}
}

// tend returns why a disk must be dropped, or nil.
func (w *Watcher) tend(m members.Member, why rules.Occasion) error {
	s, site := &sight.Sighting{Path: m.Path}, m.Watch
	if s.Probe, s.Err = w.probe(m); s.Err == nil && !s.Probe.Same {
		s.Err = fmt.Errorf("%w: its path now leads to another directory", disk.ErrGone)
	} else if s.Err == nil {
		s.Disk = m.Disk
		s.Label, s.Intact, s.Err = s.Probe.Label()
	}
	if s.Probe.Labels[0] != nil && s.Probe.Labels[1] != nil {
		site.LabelMissing = time.Time{}
	} else if site.LabelMissing.IsZero() {
		site.LabelMissing = time.Now()
	}
	f := w.Judge.Observe(m, s, why)
	f.Lasting = time.Since(site.LabelMissing) > members.RemovalTime
	switch v := rules.Decide(f); {
	case v.Action == rules.Drop && f.Content == rules.Unreachable:
		return s.Err
	case v.Action == rules.Drop && v.Cause == report.CauseReadOnly:
		return fmt.Errorf("%s: %w", m.Path, syscall.EROFS)
	case v.Action == rules.Drop && errors.Is(s.Err, disk.ErrNoLabel):
		return fmt.Errorf("%w: its label was deleted", disk.ErrGone)
	case v.Action == rules.Drop:
		return fmt.Errorf("%w: it now carries another disk's label", disk.ErrGone)
	case v.Action == rules.Relabel && !s.Intact:
		_ = w.Roster.HealLabel(m.Disk) // the next look tries again
	case v.Action == rules.Relabel:
		_ = w.Roster.WriteLabel(m.Disk) // the old label still serves
	}
	if w.Options.ReadOnly || w.Store.Attached(m.ID) {
		site.Attach = members.Retry{}
	} else if m.Disk.Err() == nil && (why != rules.OnTimer || site.Attach.Due(s.Probe.FreeBytes)) {
		site.Attach.Note(s.Probe.FreeBytes)
		remark, err := w.Intake.Attach(m.Disk)
		if err != nil {
			return err
		}
		w.Table.Note(m.ID, func(m *members.Member) { m.Reason = remark })
	}
	return m.Disk.Err()
}

func (w *Watcher) lose(m members.Member, err error) {
	if w.Table.Stopped() {
		return
	}
	w.Table.Refuse(m.ID, m.Path, err)
	if !members.IsFault(m.Path, sight.CauseOf(err)) {
		w.Options.Notify(report.EventDiskMissing, m.Path, "the disk is missing: "+err.Error())
	}
	w.Intake.Release(m, err)
}
