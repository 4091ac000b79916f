package journal

import (
	"context"
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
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
	defer func() { m.flaws = nil }()
	// What stays unreadable is overwritten, so a passing error gets a second look.
	for looks := 0; looks < 2 && (v == nil || v.err != nil); looks++ {
		v = m.survey(j.seed, Mark{})
		v.bridge(j.Head())
		reachEnds([]*survey{v}, j.Head(), Mark{})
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
		m.full, j.leftBehind = disk.IsFull(err), true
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
		j.mirrors[i], j.leftBehind = &mirror{disk: d}, true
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
			c.owedSeq = max(c.owedSeq, v.wholeSeq())
			// Its tip speaks for the log it lies in, and not always for the one before.
			if !thorough && (v.tip.generation == base.at.generation || v.followedOn(base)) {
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
			if err := j.blankSpareLog(m, base); err != nil {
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
		if err := j.mendTwins(m, base); err != nil {
			return err
		}
		j.appending.Lock()
		defer j.appending.Unlock()
		if err := c.records(ctx); err != nil {
			return err
		}
		if err := j.clearDebris(m, v.debris); err != nil {
			return err
		}
		return j.admit(m)
	})
}

// wholeSeq is the last record that the disk must once have held whole.
func (v *survey) wholeSeq() uint64 {
	if v.guessed {
		return max(v.tip.seq-1, v.receipt.at.seq)
	}
	return max(v.tip.seq, v.receipt.at.seq)
}

// blankSpareLog takes away the opening of the log that the head is not in, unless it is
// sound and older.
func (j *Journal) blankSpareLog(m *mirror, base checkpoint) error {
	name := logName(base.at.generation + 1)
	generation := j.generationIn(m, name)
	if generation > 0 && generation < base.at.generation {
		return nil
	}
	permit, err := gate.Ask(name+" on "+m.disk.Path(),
		gate.Copy.Says("the disk has the checkpoint that follows it", j.generationIn(m, checkpointName(base.at.generation)) <= base.at.generation),
		gate.Medium.Says("it is at most the next log", generation <= base.at.generation+1))
	if err == nil {
		err = m.forgetTwins(permit)
	}
	if err != nil {
		return err
	}
	return m.blank(permit, name, 0)
}

// clearDebris zeroes what a torn or loose record left past the head, if that holds
// something like a frame. Later records would overwrite only a part of it, and the rest
// might pass for a trace. The caller holds appending.
func (j *Journal) clearDebris(m *mirror, debris cursor) error {
	head := j.Head()
	if debris.generation != head.generation || debris.end <= head.end {
		return nil
	}
	r := m.reader(logName(head.generation), j.seed)
	r.size = debris.end
	for f, ok := r.seek(head.end+1, debris.end); ok; f, ok = r.seek(f.start+1, debris.end) {
		if f.generation >= head.generation {
			if err := m.write(r.name, make([]byte, headerBytes), f.start, false); err != nil {
				return err
			}
		}
	}
	return m.disk.Sync(r.name)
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
