package address

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// Usage is the counter of a segment and of the region that it names. One that is all zero
// has no record.
type Usage struct {
	// Referred sums the lengths of the region's references, so shared bytes count once for each.
	Referred int64
	// Shared says that uncounted bytes may have several references. Only format 1 cloned
	// without counting first.
	Shared bool
	// Counted is the part of Referred that the region's runs account for.
	Counted int64
	// Placed sums the lengths of the places in the segment that runs lead to.
	Placed int64
	// Held is the part of Placed to which only snapshots refer.
	Held int64
}

// Uncounted is the part of Referred that has no runs, and so lies at home. It is negative
// only if the records are wrong.
func (u Usage) Uncounted() int64 { return u.Referred - u.Counted }

// LiveBytes is how much of the segment is in use. If Shared is set, it may be too high.
func (u Usage) LiveBytes() int64 { return u.Placed + max(0, u.Uncounted()) }

// DecodeUsage takes a record's value apart.
func DecodeUsage(value []byte) (Usage, error) {
	r := fields.NewReader(value)
	u := Usage{Referred: r.Int64(), Shared: r.UpTo(1) == 1}
	if r.More() {
		u.Counted, u.Placed = r.Int64(), r.Int64()
	}
	if r.More() {
		u.Held = r.Int64()
	}
	if err := r.Finish("the usage of a segment"); err != nil {
		return Usage{}, err
	}
	return u, nil
}

// UsageOf returns a segment's counter, or zero and an error.
func UsageOf(tx *engine.Tx, id segment.ID) (Usage, error) {
	value, ok, err := tx.Get(prefix(fields.Usage, id))
	if !ok || err != nil {
		return Usage{}, err
	}
	return DecodeUsage(value)
}

// editUsage lets fn change a counter, and reports whether that changed the record. It takes a
// malformed one for zero, and a failure of the index spoils the transaction.
func editUsage(tx *engine.Tx, id segment.ID, fn func(*Usage)) (changed bool) {
	was, malformed := UsageOf(tx, id)
	u := was
	fn(&u)
	u.Shared, u.Held = u.Shared && u.Referred > 0, max(0, min(u.Held, u.Placed))
	key := prefix(fields.Usage, id)
	switch {
	case u == was && malformed == nil:
		return false
	case u == Usage{}:
		tx.Delete(key)
	case u.Counted == 0 && u.Placed == 0:
		tx.Put(key, fields.AppendNumbers(nil, uint64(u.Referred), fields.FlagIf(u.Shared, 1)))
	case u.Held == 0:
		tx.Put(key, fields.AppendNumbers(nil, uint64(u.Referred), fields.FlagIf(u.Shared, 1), uint64(u.Counted), uint64(u.Placed)))
	default:
		tx.Put(key, fields.AppendNumbers(nil, uint64(u.Referred), fields.FlagIf(u.Shared, 1), uint64(u.Counted), uint64(u.Placed), uint64(u.Held)))
	}
	return true
}

// MarkShared sets Shared for a region that has references, for those who clone without Share.
func MarkShared(tx *engine.Tx, region segment.ID) {
	if u, _ := UsageOf(tx, region); u.Referred > 0 {
		editUsage(tx, region, func(u *Usage) { u.Shared = true })
	}
}

// EachUsage calls fn with every counter in order, zero for a malformed one. It lets changes
// in between pages, so the counters are not those of one moment.
func EachUsage(s *engine.Store, fn func(segment.ID, Usage)) error {
	page := make([]posting, 0, engine.PageRecords)
	for from := []byte{fields.Usage}; ; from = append(prefix(fields.Usage, page[len(page)-1].id), 0) {
		if err := s.View(func(tx *engine.Tx) error {
			page = page[:0]
			return tx.Scan(from[:1], from, func(key, value []byte) (bool, error) {
				if len(key) == prefixBytes {
					u, _ := DecodeUsage(value)
					page = append(page, posting{segment.ID(number(key, 0)), u})
				}
				return len(page) < cap(page), nil
			})
		}); err != nil || len(page) == 0 {
			return err
		}
		for _, p := range page {
			fn(p.id, p.Usage)
		}
	}
}

// ledger sums what one change does to each counter, so that each is written once.
type ledger []posting

type posting struct {
	id segment.ID
	Usage
}

// of returns a segment's sums, until the next call.
func (l *ledger) of(id segment.ID) *Usage {
	for i := len(*l) - 1; i >= 0; i-- {
		if (*l)[i].id == id {
			return &(*l)[i].Usage
		}
	}
	*l = append(*l, posting{id: id})
	return &(*l)[len(*l)-1].Usage
}

// post lets no wrong counter refuse a change, or files could not be deleted. The counter
// stays wrong, which keeps the segment until an Audit has mended it.
func (l ledger) post(tx *engine.Tx) {
	for _, p := range l {
		if p.Usage != (Usage{}) {
			editUsage(tx, p.id, func(u *Usage) {
				u.Referred, u.Counted, u.Placed = max(0, u.Referred+p.Referred), max(0, u.Counted+p.Counted), max(0, u.Placed+p.Placed)
				u.Held += p.Held
			})
		}
	}
}
