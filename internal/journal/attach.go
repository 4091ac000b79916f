package journal

import (
	"context"
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// Attach brings d level with the head while appends go on, and then mirrors to
// it. It replaces an earlier Disk with the same ID. A read-only journal only
// checks that d belongs to this history.
func (j *Journal) Attach(d *disk.Disk) error {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	m, attached := j.enlist(d)
	if attached {
		return nil
	}
	v := m.found
	m.found = nil
	// What stays unreadable is overwritten, so a passing error gets a second look.
	for looks := 0; looks < 2 && (v == nil || v.err != nil); looks++ {
		v = surveyDisk(d, j.seed, Mark{})
		v.bridge(j.Head())
		j.fitTo(d)
	}
	if err := j.vet(v); err != nil {
		j.Detach(d.ID())
		return err
	}
	if j.options.ReadOnly {
		return j.admit(m)
	}
	err := j.level(m, v)
	if err != nil {
		j.mu.Lock()
		m.full, j.thinned = disk.IsFull(err), true
		j.mu.Unlock()
	}
	return onDisk(m, "bringing the journal up to date", err)
}

func (j *Journal) enlist(d *disk.Disk) (m *mirror, attached bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	i := slices.IndexFunc(j.mirrors, func(m *mirror) bool { return m.disk.ID() == d.ID() })
	if i < 0 {
		i, j.mirrors = len(j.mirrors), append(j.mirrors, &mirror{disk: d})
	}
	if j.mirrors[i].disk != d {
		j.mirrors[i], j.thinned = &mirror{disk: d}, true
		j.parted.Store(true)
	}
	return j.mirrors[i], j.mirrors[i].attached
}

func (j *Journal) level(m *mirror, v *survey) error {
	if err := m.prepare(); err != nil {
		return err
	}
	if err := j.dropLoose(m, v); err != nil {
		return err
	}
	thorough := m.suspect.Swap(false) || v.holed || v.err != nil
	return j.withBase(func(base checkpoint) error {
		c := catchUp{journal: j, mirror: m, base: base, owedSeq: v.owedSeq, owesBase: v.hasCheckpoint(base) || v.holed}
		defer c.report()
		c.from = cursor{generation: base.at.generation}
		if j.Head().contains(v.tip.cursor) && v.tip.generation >= base.at.generation {
			c.owedSeq = max(c.owedSeq, v.tip.seq)
			// Its tip speaks for the log it lies in, and not for the one before.
			if !thorough && v.tip.generation == base.at.generation {
				c.from = v.tip.cursor
			}
		}
		ctx := context.Background()
		if thorough || !v.hasCheckpoint(base) {
			if err := c.checkpoint(ctx); err != nil {
				return err
			}
		}
		// A loose opening may have hidden behind a read error. Nothing needs that log now.
		if v.err != nil && base.at.generation == j.Head().generation {
			if err := m.blank(logName(base.at.generation+1), 0); err != nil {
				return err
			}
		}
		// The second round takes what came during the first, so that appends wait
		// only for a short third.
		for range 2 {
			if err := c.records(ctx); err != nil {
				return err
			}
		}
		j.appending.Lock()
		defer j.appending.Unlock()
		if err := c.records(ctx); err != nil {
			return err
		}
		return j.admit(m)
	})
}

func (j *Journal) admit(m *mirror) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if !slices.Contains(j.mirrors, m) {
		return errors.New("the disk was detached meanwhile")
	}
	m.attached, m.full = true, false
	if head := &j.state.head; !j.options.ReadOnly && !slices.Contains(head.holders, m.disk.ID()) {
		head.holders = append(slices.Clip(head.holders), m.disk.ID())
	}
	return nil
}
