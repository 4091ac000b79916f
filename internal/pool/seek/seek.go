// Package seek looks for the disks that are not in use, and carries out what the rules say
// of whatever it finds. It calls in a spare for one that stays away.
package seek

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/intake"
	"github.com/msrfs/msrfs/internal/pool/judge"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
)

// Seeker looks for the absent disks of one volume.
type Seeker struct {
	table   *members.Table
	lender  *members.Lender
	roster  *roster.Roster
	judge   *judge.Judge
	intake  *intake.Intake
	volume  disk.VolumeID
	options sight.Options
}

// New returns the Seeker of a volume.
func New(table *members.Table, roster *roster.Roster, judge *judge.Judge, intake *intake.Intake, volume disk.VolumeID, options sight.Options) *Seeker {
	return &Seeker{table: table, lender: members.NewLender(table), roster: roster, judge: judge, intake: intake, volume: volume, options: options}
}

// Seek looks at the path of an absent member or a bystander, whose watch is held.
func (k *Seeker) Seek(m members.Member, why rules.Occasion) {
	v := k.table.View()
	if m.Unsought || v.Occupied(m.Path) || v.Superseded(m) || m.Hang.Bars(m.Path) {
		return
	}
	if err := disk.LateFailure(m.Hang.Err); err != nil && m.ID != 0 && m.LastCause == report.CauseHung {
		k.table.Refuse(m.ID, m.Path, err)
		m, _ = k.table.View().Member(m.ID)
	}
	s := k.options.Sight(m.Path, false)
	defer s.Close()
	_ = k.Act(m, s, why) // the member keeps the reason
}

// Act decides about a directory that is not in use, and carries the verdict out. It
// returns why the directory is still not in use.
func (k *Seeker) Act(m members.Member, s *sight.Sighting, why rules.Occasion) error {
	f, v := k.judge.Decide(m, s, why)
	var err error
	switch v.Action {
	case rules.Postpone:
		return nil
	case rules.Join:
		if f.Content == rules.Defaced || f.Content == rules.Stripped {
			s.Label.Disk = m.ID
		}
		if err = k.intake.Readmit(s, why, f.Content != rules.FellowDisk); f.Content == rules.FellowDisk {
			k.table.Explain(m, report.CauseStranger, errors.Join(errors.New("another disk of this volume is at its path"), err))
		}
	case rules.Enlist:
		err = k.adopt(m, s, f.Content)
	default:
		err = k.judge.WhyNot(m, s, f)
		k.leaveOut(m, s, f, v.Cause, err)
	}
	// A disk that has just refused a write may still be read.
	if v.Action == rules.Read || v.Action != rules.Leave && err != nil && f.Content != rules.Blank && sight.CauseOf(err) != report.CauseHung {
		k.lender.Lend(s.Path, s.Label.Disk, m.Offline)
	} else {
		k.lender.Recall(s.Path)
	}
	return err
}

func (k *Seeker) leaveOut(m members.Member, s *sight.Sighting, f rules.Facts, cause report.Cause, err error) {
	switch {
	case m.ID == 0:
		k.noteBystander(m, s, f, cause, err)
	case m.Offline:
	case cause == report.CauseReadOnly:
		k.table.Refuse(m.ID, m.Path, fmt.Errorf("%s: %w", m.Path, syscall.EROFS))
	case cause != "":
		k.table.Explain(m, cause, err)
	}
}

// adopt makes the directory at a lost disk's path its successor, unasked.
func (k *Seeker) adopt(m members.Member, s *sight.Sighting, found rules.Content) error {
	k.roster.Lock()
	defer k.roster.Unlock()
	if now, _ := k.table.View().Member(m.ID); now.Disk != nil || now.Role != m.Role {
		return nil
	}
	err := k.intake.EnlistFor(m, s)
	switch cause := sight.CauseOf(err); {
	case err == nil:
	case cause == report.CauseApart:
		k.table.Refuse(m.ID, m.Path, err)
	case found == rules.FormerDisk:
		k.table.Explain(m, report.CauseFormer, fmt.Errorf("its path holds a former disk that could not be taken back: %w", err))
		k.table.Note(m.ID, func(m *members.Member) { m.Strike(time.Now()) })
	default:
		if cause != report.CauseDenied && cause != report.CauseFull && cause != report.CauseHung {
			cause = report.CauseEmptied
		}
		k.table.Explain(m, cause, fmt.Errorf("its path is an empty directory that could not be adopted: %w", err))
	}
	return err
}
