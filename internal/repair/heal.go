package repair

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
)

// planHealing covers the stripes in which reads met damage, and tries lost data
// again whenever the set of disks has changed.
func (r *Repairer) planHealing(v *pool.View, segments *catalog.Snapshot) (jobs []work.Job) {
	if suspects := r.Suspects.list(); len(suspects) > 0 {
		jobs = append(jobs, work.Job{
			Key: work.Key{Task: "heal"}, Rank: work.RankHeal, Mark: uint64(time.Now().UnixNano()), // each read that meets damage is new work
			Run: func(ctx context.Context) error { return r.healSuspects(ctx, suspects) },
		})
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	stillLost := map[segment.ID]uint64{}
	for s := range segments.Irregular() {
		if len(s.Lost) == 0 {
			continue
		}
		if stillLost[s.ID] = r.rechecked[s.ID]; stillLost[s.ID] != v.Generation {
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "recheck", Subject: uint64(s.ID)}, Rank: work.RankHeal,
				Run: func(ctx context.Context) error { return r.recheck(ctx, s.ID, v.Generation) },
			})
		}
	}
	r.rechecked = stillLost
	return jobs
}

func (r *Repairer) healSuspects(ctx context.Context, suspects []stripeKey) error {
	for _, key := range suspects {
		if _, err := r.heal(ctx, key, r.Array.Heal); err != nil {
			return err
		}
	}
	return nil
}

func (r *Repairer) recheck(ctx context.Context, id segment.ID, generation uint64) error {
	in := r.Catalog.Info(id)
	if in == nil {
		return nil
	}
	for st := range in.All() {
		if slices.ContainsFunc(in.Lost, st.Range().Overlaps) {
			if _, err := r.heal(ctx, stripeKey{id, st.Offset}, r.Array.Heal); err != nil {
				return err
			}
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rechecked[id] = generation
	return nil
}

// checked is the outcome of a look at one stripe. in is nil if there was none to look at.
type checked struct {
	in     *segment.Info
	stripe segment.Stripe
	healed segment.Healed
	err    error
}

type checkFunc func(*segment.Info, segment.Stripe, segment.Queued) (segment.Healed, error)

// heal checks one stripe, and records what of it is lost.
func (r *Repairer) heal(ctx context.Context, key stripeKey, check checkFunc) (segment.Healed, error) {
	return r.conclude(<-r.startCheck(ctx, key, check))
}

// startCheck returns once the throttle has let a check begin. Several may run at once, but
// their outcomes are concluded one at a time.
func (r *Repairer) startCheck(ctx context.Context, key stripeKey, check checkFunc) <-chan checked {
	outcome := make(chan checked, 1)
	end := func(c checked) {
		// The check itself reports the damage that it meets, and that must not bring it back.
		r.Suspects.clear(key)
		outcome <- c
	}
	in := r.Catalog.Info(key.segment)
	if in == nil || !r.Array.Decodable(in) {
		end(checked{})
		return outcome
	}
	st, ok := in.StripeAt(key.offset)
	if !ok {
		end(checked{})
		return outcome
	}
	// Parity is held twice: as read, and as worked out.
	leave, err := r.Throttle.Enter(ctx, int64(st.ChunkBytes()*(2*in.Code.N-in.Code.K)))
	if err != nil {
		end(checked{err: err})
		return outcome
	}
	segment.InOrder(func(queued segment.Queued) {
		healed, err := check(in, st, queued)
		queued()
		leave()
		end(checked{in, st, healed, err})
	})
	return outcome
}

// conclude records what a check found lost.
func (r *Repairer) conclude(c checked) (segment.Healed, error) {
	in, st, healed, err := c.in, c.stripe, c.healed, c.err
	if in == nil {
		return healed, err
	}
	for path, n := range healed.Bytes {
		r.Notify(report.EventHealed, path, fmt.Sprintf("%d damaged bytes of segment %v were rewritten", n, in.ID))
	}
	// A shard that is not there at all is for the sweep.
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if healed.Partial || err == nil && slices.ContainsFunc(in.Lost, st.Range().Overlaps) {
		err = errors.Join(err, r.recordLosses(in, st, healed))
	}
	if len(healed.Misread) > 0 {
		err = errors.Join(err, r.noteMisread(in, healed.Misread))
	}
	return healed, err
}

func (r *Repairer) recordLosses(in *segment.Info, st segment.Stripe, healed segment.Healed) error {
	if !r.Array.Decodable(in) {
		return nil
	}
	in, err := r.Commit.Retire(in.ID)
	if in == nil {
		return err
	}
	after := in.Clone()
	after.SetLost(st, healed.Lost)
	if after.SetDisputed(st, healed.Disputed); slices.Equal(in.Lost, after.Lost) && slices.Equal(in.Disputed, after.Disputed) {
		return nil
	}
	if err := r.record(in, after); err != nil || len(healed.Disputed) == 0 {
		return err
	}
	// A rebuild after a crash must not find the dispute forgotten.
	return r.Commit.Sync()
}
