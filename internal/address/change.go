package address

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
)

// probeReferences is how many references a run that is about to go looks at before its start.
const probeReferences = 8

// Change adds and removes references, either of live files or of snapshots, and keeps the runs and counters in step. Only the
// net effect on each address counts, so an extent that is merely cut or extended costs
// what it lost or gained.
type Change struct {
	tx      *engine.Tx
	ledger  ledger
	borders []border
	// known remembers the last answer of counts.
	known         segment.ID
	asked, answer bool
}

// border is an address at which the change in the number of references steps up or down.
type border struct {
	region segment.ID
	offset int64
	// pastStep is the part of step that snapshots account for.
	step, pastStep int64
}

// NewChange starts a change, which ends with Apply.
func NewChange(tx *engine.Tx) Change { return Change{tx: tx} }

// counts reports whether a region has runs. Most have none, and then a change costs no
// more than its references and the counter.
func (c *Change) counts(region segment.ID) bool {
	if !c.asked || c.known != region {
		c.known, c.asked, c.answer = region, true, hasRuns(c.tx, region)
	}
	return c.answer
}

// Reach is the package's Reach, at less cost where there are no runs.
func (c *Change) Reach(s Span, limit int) (length int64, pieces int) {
	if limit > 0 && !c.counts(s.Segment) {
		return s.Length, 1
	}
	return Reach(c.tx, s, limit)
}

// Add makes a reference. If other references have its addresses, Share comes first.
func (c *Change) Add(r Reference) {
	if c.counts(r.Address.Segment) {
		c.note(r, 1)
	}
	c.ledger.of(r.Address.Segment).Referred += r.Address.Length
	r.Put(c.tx)
}

// Remove takes a reference away. Counts fall only if it existed, since an extent that is
// wrong would otherwise give up the bytes of another file.
func (c *Change) Remove(r Reference) {
	if c.counts(r.Address.Segment) && r.Exists(c.tx) {
		c.note(r, -1)
	}
	c.ledger.of(r.Address.Segment).Referred -= r.Address.Length
	c.tx.Delete(r.Key())
}

func (c *Change) note(r Reference, step int64) {
	s, past := r.Address, step*r.past()
	c.borders = append(c.borders, border{s.Segment, s.Offset, step, past}, border{s.Segment, s.End(), -step, -past})
}

// Apply brings the runs and counters up to the references.
func (c *Change) Apply() error {
	slices.SortFunc(c.borders, func(a, b border) int {
		return cmp.Or(cmp.Compare(a.region, b.region), cmp.Compare(a.offset, b.offset))
	})
	var gain, pastGain int64
	for i, b := range c.borders {
		if gain, pastGain = gain+b.step, pastGain+b.pastStep; gain == 0 || c.borders[i+1].offset == b.offset {
			continue
		}
		s := between(b.region, b.offset, c.borders[i+1].offset)
		if gain < 0 {
			c.release(s, -gain, -pastGain)
		} else if err := c.retain(s, gain, pastGain); err != nil {
			return err
		}
	}
	c.ledger.post(c.tx)
	return c.tx.Err()
}

// retain also counts new bytes, since the region has runs. That keeps an extent from being
// counted at its front and not at its back, where Uncounted would not find it.
func (c *Change) retain(s Span, n, past int64) error {
	u, _ := UsageOf(c.tx, s.Segment)
	_, err := c.ledger.edit(c.tx, s, func(part, _ run) run {
		if part.count > 0 || !u.Shared {
			part.count, part.past = part.count+n, part.past+past
		}
		return part
	})
	return err
}

// release never fails for a record that is wrong, so that any file can be deleted. The
// counts then stay too high, which costs room until an Audit.
func (c *Change) release(s Span, n, past int64) {
	_, _ = c.ledger.edit(c.tx, s, func(part, whole run) run { // a failure of the index spoils the transaction
		if part.count > 0 && part.count <= n && !part.isHome() && stillReferred(c.tx, part.Address, whole.Address) {
			part.count = 1
		} else {
			part.count, part.past = part.count-n, part.past-past
		}
		return part
	})
}

// stillReferred is a second look before the only record of where some bytes lie is deleted.
// It finds a reference that starts in the part, or near the start of the whole run.
func stillReferred(tx *engine.Tx, part, whole Span) (found bool) {
	if anyRecord(tx, referencesFrom(part.Segment, part.Offset), referencesFrom(part.Segment, part.End())) {
		return true
	}
	if whole.Offset == part.Offset {
		return false
	}
	looked := 0
	malformed := eachStartingIn(tx, between(part.Segment, whole.Offset, part.Offset), func(r Reference) bool {
		looked, found = looked+1, r.Address.End() > part.Offset
		return !found && looked < probeReferences
	})
	return found || malformed != nil
}

// Restore puts back a reference that is missing. It leaves the counter, which may know of
// it or not, and raises the counts, which may only ever err upward.
func Restore(tx *engine.Tx, r Reference) {
	r.Put(tx)
	_, _ = edit(tx, r.Address, func(part, _ run) run { // the Audit that follows counts afresh
		if part.count > 0 {
			part.count, part.past = part.count+1, part.past+r.past()
		}
		return part
	})
}
