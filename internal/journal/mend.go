package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/report"
)

// catchUp writes to one disk the frames that it lacks, whether it missed them
// or they were damaged. Its user holds upkeep.
type catchUp struct {
	journal *Journal
	mirror  *mirror
	base    checkpoint
	// from is where records goes on from.
	from cursor
	// What the disk should have held counts as damage if it does not: the records
	// up to owedSeq, and the checkpoint if owesBase.
	owedSeq  uint64
	owesBase bool

	healedFrames int
	healedBytes  int64
}

func (c *catchUp) heals(f frame) {
	c.healedFrames++
	c.healedBytes += int64(len(f.raw))
}

func (c *catchUp) report() {
	if c.healedFrames > 0 {
		d := c.mirror.disk
		d.CountChecksumErrors(c.healedFrames)
		c.journal.notify(report.EventHealed, d.Path(), fmt.Sprintf("rewrote %d damaged bytes of the journal from other disks", c.healedBytes))
	}
}

func (c *catchUp) checkpoint(ctx context.Context) error {
	m, body, header := c.mirror, c.base.body(), c.base.header
	if c.base.isHeadless() {
		return fmt.Errorf("%w of a checkpoint's header", ErrLost)
	}
	r := m.reader(body.name, c.journal.seed)
	old, sound := r.anyFrame(0)
	if disk.IsDenied(r.err) {
		return denied(r.err)
	}
	hasHeader := sound && old.hash == header.hash
	if sound && !hasHeader {
		if err := c.replace(old); err != nil {
			return err
		}
	} else if !sound {
		// A header that cannot be read now may be read later.
		if err := m.write(body.name, make([]byte, headerBytes), 0, true); err != nil {
			return err
		}
	}
	var owedSeq uint64
	if c.owesBase {
		owedSeq = math.MaxUint64
	}
	if _, err := c.mend(ctx, body, owedSeq); err != nil || hasHeader {
		return err
	}
	if c.owesBase {
		c.heals(header)
	}
	return m.write(body.name, header.raw, 0, true)
}

// replace takes away the header of another checkpoint, which must not vouch for pieces
// that are being overwritten.
func (c *catchUp) replace(old frame) error {
	body := c.base.body()
	unread := c.journal.walk(body, c.mirror, func(frame, bool) error { return nil })
	permit, err := gate.Ask(body.name+" on "+c.mirror.disk.Path(),
		gate.Copy.Says("the checkpoint to take its place can be read through", unread == nil),
		gate.Medium.Says("it is no later checkpoint", old.generation <= c.base.at.generation || old.generation%2 != c.base.at.generation%2))
	if err != nil {
		return cmp.Or(unread, err)
	}
	return c.mirror.blank(permit, body.name, 0)
}

// records brings the logs up to the present head.
func (c *catchUp) records(ctx context.Context) error {
	s := c.journal.current()
	if !s.hasLog(c.base.at.generation) {
		return fmt.Errorf("%w of the log after checkpoint %d", ErrLost, c.base.at.generation)
	}
	stretches, err := s.recordsAfter(c.from)
	if err != nil {
		return err
	}
	for _, t := range stretches {
		if c.from, err = c.mend(ctx, t, c.owedSeq); err != nil {
			return err
		}
	}
	return nil
}

// mend makes a stretch sound and durable on the disk, and returns its last frame.
func (c *catchUp) mend(ctx context.Context, t stretch, owedSeq uint64) (cursor, error) {
	m, last := c.mirror, t.after
	var pending []byte
	var permit gate.Permit
	var pendingAt, unsyncedBytes int64
	flush := func(durable bool) error {
		if len(pending) == 0 {
			return nil
		}
		p := pending
		pending, unsyncedBytes = nil, unsyncedBytes+int64(len(p))
		if durable = durable || unsyncedBytes >= syncBytes; durable {
			unsyncedBytes = 0
		}
		m.space.grow(t.name, pendingAt+int64(len(p)))
		return permit.Do(func() error { return m.write(t.name, p, pendingAt, durable) })
	}
	err := c.journal.walk(t, m, func(f frame, held bool) (err error) {
		last = f.cursor
		// The head may be a loose record. A crash must not leave that past a hole, where
		// nothing shows which history it goes on from.
		isHead := t.lineage != nil && f.seq == t.lastSeq
		if held || isHead || len(pending) >= writeBytes {
			if err := flush(isHead && !held); err != nil {
				return err
			}
		}
		if held {
			return ctx.Err()
		}
		if len(pending) == 0 {
			pendingAt = f.start
			permit, err = gate.Ask(t.name+" on "+m.disk.Path(),
				gate.Medium.Says("the frame is not sound there", !held),
				gate.Copy.Says("a sound copy is in hand", c.journal.seed.open(&f)))
		}
		pending = append(pending, f.raw...)
		if f.seq <= owedSeq {
			c.heals(f)
		}
		return cmp.Or(err, ctx.Err())
	})
	// What was found is worth keeping even if the rest was not.
	err = errors.Join(err, flush(false))
	if unsyncedBytes > 0 {
		err = errors.Join(err, m.disk.Sync(t.name))
	}
	return last, err
}

// Scrub checks every attached disk's checkpoint and logs, and heals them from
// the others. It fails with ErrLost if some part is sound on none.
func (j *Journal) Scrub(ctx context.Context) (healedBytes int64, err error) {
	defer j.LeaveReceipts(false)
	return j.heal(ctx, func(m *mirror) bool {
		m.suspect.Store(false)
		return true
	})
}

// HealSuspects scrubs the disks on which a read has met damage.
func (j *Journal) HealSuspects() error {
	_, err := j.heal(context.Background(), func(m *mirror) bool { return m.suspect.Swap(false) })
	return err
}

func (j *Journal) heal(ctx context.Context, chosen func(*mirror) bool) (healedBytes int64, err error) {
	if j.options.ReadOnly {
		return 0, nil
	}
	mirrors := slices.DeleteFunc(slices.Clone(j.attached()), func(m *mirror) bool { return !chosen(m) })
	unready := make([]error, len(mirrors))
	j.upkeep.Lock()
	j.each(len(mirrors), func(i int) { unready[i] = mirrors[i].prepare() })
	j.upkeep.Unlock()
	for i, m := range mirrors {
		n, failure := int64(0), unready[i]
		if failure == nil {
			n, failure = j.healMirror(ctx, m)
		}
		healedBytes += n
		switch {
		case ctx.Err() != nil:
			return healedBytes, ctx.Err()
		case errors.Is(failure, ErrLost):
			err = failure
		case failure != nil && j.Attached(m.disk.ID()):
			j.drop(m, failure)
		}
	}
	return healedBytes, err
}

func (j *Journal) healMirror(ctx context.Context, m *mirror) (int64, error) {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	for _, other := range j.sources(nil) {
		other.flaws = nil
	}
	for _, name := range slices.Concat(fileNames(), twinNames()) {
		_ = m.disk.Uncache(name) // a file that fails this fails its reads too
	}
	base := j.current().bases[0]
	c := catchUp{journal: j, mirror: m, base: base, from: cursor{generation: base.at.generation}, owedSeq: math.MaxUint64, owesBase: true}
	defer c.report()
	err := errors.Join(c.checkpoint(ctx), c.records(ctx))
	if err == nil {
		err = j.mendTwins(m, base)
	}
	return c.healedBytes, err
}
