package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/engine/overlay"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// salvage is what Open did about records that no disk has sound.
type salvage struct {
	cause error
	loss  journal.Loss
	// remark is what the Schema had to say of its reconciling, or "".
	remark string
}

func (v *salvage) String() string {
	text := "the journal is damaged: " + v.cause.Error()
	var lost []string
	if n := v.loss.Commits; n > 0 {
		lost = append(lost, english.Plural(int(n), "commit", ""))
	}
	if n := v.loss.Ranges; n > 0 {
		lost = append(lost, english.Plural(int(n), "part", "")+" of a checkpoint")
	}
	if v.loss.Unread != nil {
		lost = append(lost, "whatever follows the last readable commit")
	}
	if len(lost) == 0 {
		return text + ". What it held could be worked out, so nothing is lost"
	}
	text += fmt.Sprintf(". That costs %s, so some files may be missing, unreadable or as they were earlier", english.WordSeries(lost, "and"))
	if v.remark != "" {
		text += ". " + v.remark
	}
	return text
}

// salvage opens the Store on the records that are left. Unless that is only to read them,
// it takes a person's word, since a disk that is away may have the others.
func (s *Store) salvage(cause error) error {
	x, loss, err := s.readPastDamage()
	if err != nil {
		return fmt.Errorf("%w, and nothing could be salvaged: %w", cause, err)
	}
	s.salvaged = &salvage{cause: cause, loss: loss}
	if !s.options.ReadOnly && !s.options.Salvage {
		return &report.Refusal{Finding: s.Findings()[0], Cause: cause}
	}
	saved := s.index
	s.index, s.tree = x, x.Tree()
	if err = s.reconcile(); err == nil && !s.options.ReadOnly {
		err = s.restart(loss.Any(), s.tree)
	}
	if err != nil || s.options.ReadOnly {
		s.options.Notify(report.EventDataDamaged, "", s.salvaged.String())
		return errors.Join(err, saved.Close())
	}
	s.index = saved
	s.options.Notify(report.EventDataDamaged, "", "salvaged, since "+s.salvaged.String())
	return s.rebuildIndex(errors.New("the journal was salvaged"))
}

// salvageIfUnusable treats records that the Schema cannot go on from as damage to the journal.
func (s *Store) salvageIfUnusable() error {
	err := s.View(func(tx *Tx) error {
		_, err := s.schema.Roster(tx)
		return err
	})
	if err == nil || !s.schema.CanReplaceRoster(err) {
		return nil
	}
	return s.salvage(err)
}

// readPastDamage loads the records into memory: from a checkpoint, or from the saved
// index if that loses less.
func (s *Store) readPastDamage() (*index.Index, journal.Loss, error) {
	read := func(x *index.Index, from journal.Mark) (journal.Loss, error) {
		l := indexLoader{index: x}
		loss, err := s.journal.Salvage(from, l.add)
		if err != nil {
			return loss, err
		}
		return loss, l.finish()
	}
	x := s.newIndex("")
	loss, err := read(x, journal.Mark{})
	if err == nil && !loss.Any() || s.found == nil || s.found.Index == nil {
		return x, loss, err
	}
	// Replaying again what the index has taken since its mark does no harm.
	var less journal.Loss
	other, failure := s.index.Tree().Copy("")
	if failure == nil {
		less, failure = read(other, s.found.Mark)
	}
	usable := failure == nil
	if usable && (err != nil || cmp.Or(cmp.Compare(less.Ranges, loss.Ranges), cmp.Compare(less.Commits, loss.Commits)) < 0) {
		x, loss, err = other, less, nil
	}
	return x, loss, err
}

// reconcile makes the salvaged records agree with each other.
func (s *Store) reconcile() error {
	mend := s.schema.Reconciler(s.salvaged.loss.Any())
	if err := s.Freeze(func(tx *Tx) (err error) {
		s.salvaged.remark, err = mend(tx)
		return err
	}); err != nil {
		return fmt.Errorf("salvaging the records: %w", err)
	}
	s.logged.Absorb(&s.frozen)
	changes := s.logged.Sorted()
	if err := s.index.Apply(changes); err != nil {
		return err
	}
	s.overlay.Forget(&s.logged, changes)
	s.tree, s.logged = s.index.Tree(), overlay.Batch{}
	return nil
}

// restart starts the journal anew from the records, on the first member that takes them.
// changed says that they may differ from those that were written.
func (s *Store) restart(changed bool, records index.Tree) error {
	var roster Roster
	err := s.View(func(tx *Tx) (err error) {
		roster, err = s.schema.Roster(tx)
		return err
	})
	for _, d := range s.options.Disks {
		if !slices.Contains(roster.Online, d.ID()) {
			continue
		}
		_, failure := s.journal.Restart(d, changed, records.Each)
		if failure == nil {
			s.noteHead(nil)
			return nil
		}
		err = errors.Join(err, failure)
	}
	return errors.Join(errors.New("no disk of the volume took the salvaged records; mend that, or copy the files out with `msrfs extract`"), err)
}

// attachAnew attaches a disk that needs something which no disk has sound. The index has
// all the records, so a new checkpoint makes that unnecessary.
func (s *Store) attachAnew(d *disk.Disk, why error) error {
	if s.renew() == nil {
		return s.journal.Attach(d)
	}
	// A disk of another side is no place to start from.
	if errors.Is(why, gate.ErrRefused) {
		return why
	}
	s.committing.Lock()
	defer s.committing.Unlock()
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	// Another disk may have been first.
	if why = s.journal.Attach(d); !errors.Is(why, journal.ErrLost) {
		return why
	}
	var others []*disk.Disk
	s.noteHead(nil)
	if err := s.withSnapshot(func(t index.Tree, _ journal.Mark) (err error) {
		others, err = s.journal.Restart(d, false, t.Each)
		return err
	}); err != nil {
		return fmt.Errorf("%s, and a new checkpoint could not be written: %w", why.Error(), err)
	}
	s.noteHead(nil)
	s.options.Notify(report.EventHealed, d.Path(), fmt.Sprintf("%v, so a new checkpoint was written", why))
	err := s.journal.Attach(d)
	for _, other := range others {
		_ = s.journal.Attach(other) // one that fails is out, as if it had missed a write
	}
	return err
}

// Findings says what is wrong with the journal and the state directory.
func (s *Store) Findings() (findings []report.Finding) {
	if v := s.salvaged; v != nil && (s.options.ReadOnly || !s.options.Salvage) {
		findings = append(findings, s.damageFinding(v))
	} else if v != nil && v.loss.Any() {
		findings = append(findings, report.Finding{Gravity: report.Caution, Message: "this mount salvaged the volume, since " + v.String()})
	}
	if problem := s.Problem(); problem != "" {
		findings = append(findings, report.Finding{Gravity: report.Caution, Message: problem})
	}
	return findings
}

func (s *Store) damageFinding(v *salvage) report.Finding {
	var disks []string
	for _, d := range s.options.Disks {
		if d.ID() == s.options.Keep {
			disks = slices.Insert(disks, 0, "--keep", d.Path())
		}
		disks = append(disks, d.Path())
	}
	mount := slices.Concat([]string{"mount", "--salvage"}, disks, []string{report.MountPoint})
	if !v.loss.Any() {
		return report.Finding{Gravity: report.Reduced, Message: v.String(), Steps: []report.Step{
			{Why: "To write the journal anew, with the volume unmounted:", Command: mount},
		}}
	}
	return report.Finding{Gravity: report.Lost, Message: v.String(), Steps: []report.Step{
		{Why: "If a disk of the volume is away, connect it first: it may have what is lost. " +
			"So may the state directory of the last mount, which only a mount reads."},
		{Why: "To copy out all the rest:", Command: slices.Concat([]string{"extract", "--to", report.Directory}, disks)},
		{Why: "To give up what is lost and go on, with the volume unmounted:", Command: mount},
	}}
}
