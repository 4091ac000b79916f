package audit

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// The changes in this file are for background work, on segments that it has
// retired, and never two at once on one segment.

// permitToFree asks the gate about all of a segment from an offset on. Unless the counter and the
// records agree, the segment is kept for an audit.
func (a *Auditor) permitToFree(what string, id segment.ID, from int64) (permit gate.Permit, granted bool, err error) {
	v, err := address.Vacant(a.records(), id, from)
	if err != nil {
		return permit, false, err
	}
	if v.ByCounter != v.ByRecords {
		a.Keep(id)
	}
	permit, refusal := gate.Ask(what,
		gate.Record.Says("the counter knows of nothing there", v.ByCounter), gate.Owners.Says("no reference or run leads there", v.ByRecords))
	return permit, refusal == nil, nil
}

// DropTail forgets the tail of a segment that has been counted, unless it is still in use.
func (a *Auditor) DropTail(in *segment.Info) error {
	short := in.Clone()
	short.Length = in.StripedBytes()
	short.Lost = slices.DeleteFunc(short.Lost, func(r segment.Range) bool { return r.Start >= short.Length })
	permit, granted, err := a.permitToFree(fmt.Sprintf("the tail of segment %v", in.ID), in.ID, a.TailStart(in))
	if !granted {
		return err
	}
	if err := a.Store.Update(func(tx *metadata.Tx) error {
		return permit.Do(func() error {
			tx.PutSegment(short)
			return tx.DeleteTail(in.ID, short.Length)
		})
	}); err != nil {
		return err
	}
	a.Catalog.ForgetTail(short)
	return nil
}

// TailStart returns the first place that depends on a segment's tail.
func (a *Auditor) TailStart(in *segment.Info) int64 {
	return a.Catalog.ContentIn(in, []segment.Range{{Start: in.StripedBytes(), End: math.MaxInt64}})[0].Start
}

// doomed is a segment that is being freed. An unrecorded one has no info.
type doomed struct {
	id     segment.ID
	info   *segment.Info
	permit gate.Permit
}

// Drop frees those of the segments that no file refers to, by their counters and by
// their records. One on which these disagree is kept for an audit.
//
// Two barriers stand between a segment and its end. Retire waits for the appends whose
// extents are not recorded yet, and would count for nothing. The shards then go only
// once the commit is durable and the reads that began before it are over.
func (a *Auditor) Drop(ids ...segment.ID) error {
	var dead []doomed
	unrecorded := a.Unrecorded()
	for _, id := range ids {
		in, err := a.Commit.Retire(id)
		if err != nil {
			return err
		}
		if in == nil && !slices.Contains(unrecorded, id) {
			continue
		}
		permit, granted, err := a.permitToFree(fmt.Sprintf("segment %v", id), id, 0)
		if err != nil {
			return err
		}
		if granted {
			dead = append(dead, doomed{id, in, permit})
		}
	}
	if len(dead) == 0 {
		return nil
	}
	if err := a.Store.Update(func(tx *metadata.Tx) error {
		for _, d := range dead {
			if err := d.dropRecords(tx); err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return err
	}
	return a.bury(dead)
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

func (d doomed) dropRecords(tx *metadata.Tx) error {
	tx.DeleteSegment(d.id)
	if d.info == nil || len(d.info.Lost) > 0 {
		ledger.PutDisputed((*engine.Tx)(tx), d.id, nil)
	}
	return cmp.Or(tx.DeleteTail(d.id, 0), ledger.DeleteFrames((*engine.Tx)(tx), d.id))
}

// removeShards leaves what it cannot delete, or should not, for a sweep to judge.
func (a *Auditor) removeShards(d doomed) {
	if d.info != nil {
		a.Array.Remove(d.permit, d.info)
		return
	}
	// Where the journal has lost records, files that nobody deleted may lie in these shards.
	if ledger.InDoubt((*engine.Store)(a.Store), d.id) {
		return
	}
	for _, m := range a.Pool.View().Those(pool.Member.Online) {
		_ = d.permit.Remove(m.Disk, d.id.FileName())
	}
}
