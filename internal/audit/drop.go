package audit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// The changes in this file are for background work, on segments that it has
// retired, and never two at once on one segment.

// DropTail forgets a segment's tail, unless an extent still refers to it.
func (a *Auditor) DropTail(in *segment.Info) error {
	short := in.Clone()
	short.Length = in.StripedBytes()
	short.Lost = slices.DeleteFunc(short.Lost, func(r segment.Range) bool { return r.Start >= short.Length })
	dropped := false
	counted, err := a.Store.Tally(in.ID, func(tx *metadata.Tx, t metadata.Tally) error {
		if !t.Agrees() {
			a.Keep(in.ID)
		}
		permit, refusal := gate.Ask(fmt.Sprintf("the tail of segment %v", in.ID),
			gate.Owners.Says("no owner reaches it", t.End <= short.Length),
			gate.Record.Says("the counter knows of no other owner", t.Agrees()),
		)
		if dropped = refusal == nil; !dropped {
			return nil
		}
		return permit.Do(func() error {
			tx.PutSegment(short)
			return tx.DeleteTail(in.ID, short.Length)
		})
	})
	if !counted || !dropped {
		return err
	}
	a.Catalog.ForgetTail(short)
	return nil
}

// doomed is a segment that is being freed. An unrecorded one has no info.
type doomed struct {
	id     segment.ID
	info   *segment.Info
	permit gate.Permit
	gone   bool
}

// Drop frees those of the segments that no file refers to, by their counters and by
// their owners. One on which these disagree is kept for an audit.
//
// Two barriers stand between a segment and its end. Retire waits for the appends whose
// extents are not recorded yet, and would count for nothing. The shards then go only
// once the commit is durable and the reads that began before it are over.
func (a *Auditor) Drop(ids ...segment.ID) error {
	var retired, dead []doomed
	unrecorded := a.Unrecorded()
	for _, id := range ids {
		in, err := a.Commit.Retire(id)
		if err != nil {
			return err
		}
		if in != nil || slices.Contains(unrecorded, id) {
			retired = append(retired, doomed{id: id, info: in})
		}
	}
	err := a.Store.Update(func(tx *metadata.Tx) error {
		for i := range retired {
			if err := retired[i].dropRecords(tx); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, d := range retired {
		if d.gone {
			dead = append(dead, d)
		} else {
			err = errors.Join(err, a.keepIfMiscounted(d.id))
		}
	}
	if len(dead) == 0 {
		return err
	}
	return errors.Join(err, a.bury(dead))
}

// bury ends segments whose records have been deleted.
func (a *Auditor) bury(dead []doomed) error {
	// Should the commit fail, the shards stay behind for a sweep to judge.
	err := a.Commit.Sync()
	ids := make([]segment.ID, len(dead))
	for i, d := range dead {
		ids[i] = d.id
	}
	a.Catalog.Forget(ids...)
	for _, d := range dead {
		a.flaws.forget(d.id)
		if err == nil {
			a.removeShards(d)
		}
	}
	a.Space.Measure()
	return err
}

// dropRecords deletes a segment's records if the gate allows it, and keeps the permit.
func (d *doomed) dropRecords(tx *metadata.Tx) error {
	byCounter, byOwners, err := tx.Unused(d.id)
	if err != nil {
		return err
	}
	var refusal error
	d.permit, refusal = gate.Ask(fmt.Sprintf("segment %v", d.id),
		gate.Record.Says("its counter is zero", byCounter), gate.Owners.Says("it has no owner", byOwners))
	if d.gone = refusal == nil; !d.gone {
		return nil
	}
	tx.DeleteSegment(d.id)
	if d.info == nil || len(d.info.Lost) > 0 {
		tx.PutDisputed(d.id, nil)
	}
	return tx.DeleteTail(d.id, 0)
}

// keepIfMiscounted tells a segment that a file has just come to use from one whose records are wrong.
func (a *Auditor) keepIfMiscounted(id segment.ID) error {
	_, err := a.Store.Tally(id, func(_ *metadata.Tx, t metadata.Tally) error {
		if !t.Agrees() {
			a.Keep(id)
		}
		return nil
	})
	return err
}

// removeShards leaves what it cannot delete, or should not, for a sweep to judge.
func (a *Auditor) removeShards(d doomed) {
	if d.info != nil {
		a.Array.Remove(d.permit, d.info)
		return
	}
	// Where the journal has lost records, files that nobody deleted may lie in these shards.
	if a.Store.InDoubt(d.id) {
		return
	}
	for _, m := range a.Pool.View().Those(pool.Member.Online) {
		_ = d.permit.Remove(m.Disk, d.id.FileName())
	}
}
