package reclaim

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// busyRest is how long a count waits for files that kept changing under it.
const busyRest = 2 * time.Second

func (r *Reclaimer) records() *engine.Store { return (*engine.Store)(r.Store) }

// update makes one change to the records of addresses, if there is room for it.
func (r *Reclaimer) update(fn func(*engine.Tx) error) error {
	return r.Admit.Update(space.Moves, func(tx *metadata.Tx) error { return fn((*engine.Tx)(tx)) })
}

// usage takes a malformed counter for a flaw.
func (r *Reclaimer) usage(id segment.ID) (u address.Usage, err error) {
	err = r.records().View(func(tx *engine.Tx) (err error) {
		u, err = address.UsageOf(tx, id)
		return err
	})
	return u, err
}

// count gives runs to all that is in use at home in a retired segment, so that it can be moved.
// Clones have their runs already, and cost it nothing. Only where format 1 has cloned, or the
// counter shows that some reference was missed, does it read every reference.
func (r *Reclaimer) count(ctx context.Context, id segment.ID) error {
	u, err := r.usage(id)
	if err == nil && u.Uncounted() > 0 && !u.Shared {
		if err = r.countSingles(ctx, id); err == nil {
			u, err = r.usage(id)
		}
	}
	if err != nil || u.Uncounted() == 0 {
		return err
	}
	if err := address.EachReferencePage(r.records(), id, func(refs []address.Reference) (bool, error) {
		return true, errors.Join(ctx.Err(), r.records().View(func(tx *engine.Tx) error { return vet(tx, refs) }))
	}); err != nil {
		return err
	}
	return address.Recount(r.records(), r.update, id)
}

// countSingles counts the bytes that have one reference each.
func (r *Reclaimer) countSingles(ctx context.Context, id segment.ID) error {
	for next, more := int64(0), true; more; {
		from := next
		if err := errors.Join(ctx.Err(), r.update(func(tx *engine.Tx) (err error) {
			var refs []address.Reference
			if refs, next, more, err = address.Uncounted(tx, id, from); err != nil {
				return err
			}
			spans := make([]address.Span, len(refs))
			for i, ref := range refs {
				spans[i] = ref.Address
			}
			if err := vet(tx, refs); err != nil {
				return err
			}
			return address.Count(tx, spans...)
		})); err != nil {
			return err
		}
	}
	return nil
}

// vet makes sure that files confirm those of the references that still exist. What a wrong one
// leaves out would stay behind when the rest moves, and be freed.
func vet(raw *engine.Tx, refs []address.Reference) error {
	tx := (*metadata.Tx)(raw)
	engine.ExpectFor(raw, refs, func(r address.Reference) []byte { return fields.FileKey(fields.Inode, r.File) })
	for _, ref := range refs {
		confirmed := false
		// A malformed record confirms nothing, and a failure of the index spoils the transaction.
		if fields.IsPast(ref.File) {
			confirmed = history.Backing(raw, ref) == ref.Address.Length
		} else if in, ok, _ := tx.Inode(metadata.Ino(ref.File)); ok {
			_ = tx.EachExtent(&in, metadata.Range{Start: ref.FileOffset, End: ref.FileOffset + 1}, func(e metadata.Extent) bool {
				confirmed = e == metadata.Extent{FileOffset: ref.FileOffset, Span: metadata.Span(ref.Address)}
				return false
			})
		}
		if !confirmed && ref.Exists(raw) {
			return fmt.Errorf("inode %d has no extent for a reference to it: %w", ref.File, address.ErrDisagree)
		}
	}
	return nil
}

// outcome turns what stopped the work on a segment into the result of its job.
func (r *Reclaimer) outcome(id segment.ID, err error) error {
	switch {
	case address.IsFlaw(err):
		r.Audit.Keep(id)
		return nil
	case errors.Is(err, address.ErrBusy):
		return work.Again{After: busyRest}
	}
	return explainFull(err)
}
