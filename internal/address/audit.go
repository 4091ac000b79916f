package address

import (
	"bytes"
	"errors"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	// unknownCount stands in a restored run until its references have been counted. It is
	// so high that no deletion meanwhile can end the run.
	unknownCount = 1 << 30
	// maxContested bounds the contradictions that an audit remembers.
	maxContested = 10000
)

// Audit checks runs, places, references and counters against each other.
//
// A run and the record of its place say the same, so either restores the other. If they
// contradict each other, and both name bytes that exist, nothing shows which is right: both
// stay, and the addresses are contested. Counts and counters follow from the references.
//
// It goes in steps, each of which looks at one page of records. Files may change in between,
// since a change keeps its own records in step. After an error a step may be taken again.
type Audit struct {
	// Mended counts the records put right so far.
	Mended int
	// Busy has the regions that changed too often to be counted, and Flawed the segments
	// that have to be kept, since their records could not be mended. Missing has those that
	// are in use and do not exist.
	Busy, Flawed, Missing map[segment.ID]bool

	store   *engine.Store
	lengths Lengths
	// contested has the pieces whose records contradict each other, or their segment.
	contested []Piece
	// stage counts the passes of StepRuns that are done, and after is the last key that the
	// present one has dealt with.
	stage int
	after []byte
}

// Lengths gives the length of a segment, if it exists. It is called within transactions.
type Lengths func(segment.ID) (length int64, exists bool)

// NewAudit starts an audit.
func NewAudit(s *engine.Store, lengths Lengths) *Audit {
	return &Audit{Busy: map[segment.ID]bool{}, Flawed: map[segment.ID]bool{}, Missing: map[segment.ID]bool{}, store: s, lengths: lengths}
}

func (a *Audit) stored(p Place) bool {
	length, exists := a.lengths(p.Segment)
	return exists && p.End() <= length
}

func (a *Audit) overruns(p Place) bool {
	length, exists := a.lengths(p.Segment)
	return exists && p.End() > length
}

// Overruns reports whether an extent's addresses end at home, and past the end of the segment.
func (a *Audit) Overruns(tx *engine.Tx, s Span) (overruns bool) {
	if !a.overruns(Place(s)) {
		return false
	}
	malformed := Locate(tx, between(s.Segment, s.End()-1, s.End()), func(last Piece) bool {
		overruns = last.isHome()
		return false
	})
	return overruns || malformed != nil
}

// pass is one look at every record of a kind. mend is given those that sound refuses.
type pass struct {
	kind  byte
	sound func(*engine.Tx, engine.Record) bool
	mend  func(*engine.Tx, engine.Record) (contested []Piece)
}

// StepRuns does a bounded part of checking runs and places against each other.
func (a *Audit) StepRuns() (done bool, err error) {
	passes := []pass{{fields.Run, isReadableRun, dropRecord}, {fields.Place, leadsToRun, a.mendPlace}, {fields.Run, a.hasPlace, a.restorePlace}}
	p := passes[a.stage]
	var page, wrong []engine.Record
	if err := a.store.View(func(tx *engine.Tx) (err error) {
		page, err = tx.Page([]byte{p.kind}, a.after)
		wrong = slices.DeleteFunc(slices.Clone(page), func(r engine.Record) bool { return p.sound(tx, r) })
		return err
	}); err != nil {
		return false, err
	}
	for _, r := range wrong {
		if err := a.mend(p, r.Key); err != nil {
			return false, err
		}
	}
	if len(page) > 0 {
		a.after = page[len(page)-1].Key
		return false, nil
	}
	a.stage, a.after = a.stage+1, nil
	return a.stage == len(passes), nil
}

func (a *Audit) mend(p pass, key []byte) error {
	var contested []Piece
	var wrong bool
	if err := a.store.Update(func(tx *engine.Tx) error {
		value, ok, err := tx.Get(key)
		r := engine.Record{Key: key, Value: value}
		if contested, wrong = nil, ok && !p.sound(tx, r); wrong {
			contested = p.mend(tx, r)
		}
		return err
	}); err != nil {
		return err
	}
	for _, c := range contested {
		if a.Flawed[c.Place.Segment] = true; len(a.contested) < maxContested {
			a.contested = append(a.contested, c)
		}
	}
	if wrong && contested == nil {
		a.Mended++
	}
	return nil
}

// isReadableRun passes a run that needs a newer release, which is not for this one to mend.
func isReadableRun(_ *engine.Tx, r engine.Record) bool {
	_, err := decodeRun(r.Key, r.Value)
	return !IsFlaw(err)
}

func dropRecord(tx *engine.Tx, r engine.Record) []Piece {
	tx.Delete(r.Key)
	return nil
}

func leadsToRun(tx *engine.Tx, r engine.Record) bool {
	p, err := decodePlace(r.Key, r.Value)
	return err == nil && p.hasRun(tx) || err != nil && !IsFlaw(err)
}

// mendPlace restores the run of a place, as far as its addresses have no better one.
func (a *Audit) mendPlace(tx *engine.Tx, record engine.Record) (contested []Piece) {
	p, malformed := decodePlace(record.Key, record.Value)
	if malformed != nil {
		return dropRecord(tx, record)
	}
	// A run that has no record of its place may be this one's, gone wrong.
	var unbacked []run
	for at := p.Address.Offset; at < p.Address.End(); {
		from := at
		at = math.MaxInt64
		_ = eachRun(tx, between(p.Address.Segment, from, p.Address.End()), func(r run) bool { // a failure spoils the transaction
			if at = r.Address.End(); !r.hasPlaceRecord(tx) {
				unbacked = append(unbacked, r)
			}
			return false
		})
	}
	if i := slices.IndexFunc(unbacked, func(r run) bool { return !r.inLineWith(p) && a.stored(r.Place) }); i >= 0 && a.stored(p.Place) {
		return []Piece{p, unbacked[i].Piece}
	}
	tx.Delete(record.Key)
	for _, r := range unbacked {
		// This one has p's key, and may have the wrong length.
		if r.Address.End() == p.Address.End() && a.stored(p.Place) {
			tx.Delete(r.key())
		}
	}
	if _, err := edit(tx, p.Address, func(part, _ run) run {
		if part.count == 0 || !a.stored(part.Place) && a.stored(p.Place) {
			return run{Piece: p.clip(part.Address.Offset, part.Address.End()), count: unknownCount}
		}
		return part
	}); err != nil {
		tx.Put(record.Key, record.Value)
		return []Piece{p}
	}
	return nil
}

// hasPlace passes a contested run too. With a record of its place it would win the next audit.
func (a *Audit) hasPlace(tx *engine.Tx, record engine.Record) bool {
	r, err := decodeRun(record.Key, record.Value)
	return err != nil || !a.overruns(r.Place) && (r.hasPlaceRecord(tx) || a.Flawed[r.Place.Segment])
}

func (a *Audit) restorePlace(tx *engine.Tx, record engine.Record) (contested []Piece) {
	r, _ := decodeRun(record.Key, record.Value) // hasPlace has passed those that fail
	if a.overruns(r.Place) {
		return []Piece{r.Piece}
	}
	tx.Put(r.placeKey(), r.appendLengths(nil))
	return nil
}

// StepCounts puts the counts and the counter of the next segment right. It comes after
// StepRuns is done, and once every extent has its reference.
func (a *Audit) StepCounts() (done bool, err error) {
	var ids []segment.ID
	if err := a.store.View(func(tx *engine.Tx) error {
		ids = nextSegments(tx, a.after)
		return nil
	}); err != nil || len(ids) == 0 {
		return err == nil, err
	}
	id := slices.Min(ids)
	switch mended, err := a.mendCounts(id); {
	case errors.Is(err, ErrBusy):
		a.Busy[id] = true
	case IsFlaw(err):
		a.Flawed[id] = true
	case err != nil:
		return false, err
	case mended:
		a.Mended++
	}
	if err := a.noteIfMissing(id); err != nil {
		return false, err
	}
	a.after = prefix(0, id)[1:]
	return false, nil
}

// nextSegments returns, for each kind of record, the first segment with one and an id above after.
func nextSegments(tx *engine.Tx, after []byte) (next []segment.ID) {
	for _, kind := range []byte{fields.Usage, fields.Reference, fields.Run, fields.Place} {
		from := []byte{kind}
		if after != nil {
			from = slices.Concat(from, after, bytes.Repeat([]byte{0xff}, engine.MaxKeyBytes))
		}
		_ = tx.Scan([]byte{kind}, from, func(key, _ []byte) (bool, error) { // a failure spoils the transaction
			if len(key) >= prefixBytes {
				next = append(next, segment.ID(number(key, 0)))
			}
			return len(key) < prefixBytes, nil
		})
	}
	return next
}

func (a *Audit) mendCounts(id segment.ID) (mended bool, err error) {
	var counts, unsure bool
	if err := WithTally(a.store, id, func(tx *engine.Tx, t Tally) error {
		placed, err := placedBytes(tx, id, math.MaxInt64)
		held, _ := heldBytes(tx, id) // it fails as placedBytes does
		mended, counts, unsure = false, hasRuns(tx, id), t.Malformed > 0
		if err != nil || unsure {
			return err
		}
		mended = editUsage(tx, id, func(u *Usage) {
			u.Shared = u.Shared || t.overlap && !t.Agrees()
			u.Referred, u.Placed, u.Held = t.Referred, placed, held
			if !counts {
				u.Counted = 0
			}
		})
		return nil
	}); err != nil || unsure || !counts {
		return mended, err
	}
	recounted, err := recount(a.store, a.store.Update, id, false)
	return mended || recounted, err
}

func (a *Audit) noteIfMissing(id segment.ID) error {
	var missing bool
	err := a.store.View(func(tx *engine.Tx) error {
		u, _ := UsageOf(tx, id)
		_, exists := a.lengths(id)
		missing = !exists && u.LiveBytes() > 0
		return nil
	})
	if missing && err == nil {
		a.Missing[id] = true
	}
	return err
}

// EachContested calls fn with the references to contested addresses.
func (a *Audit) EachContested(fn func(Reference)) error {
	for _, p := range a.contested {
		if _, err := eachReferenceTo(a.store, []Span{p.Address}, func(r Reference) bool {
			fn(r)
			return true
		}); err != nil {
			return err
		}
	}
	return nil
}
