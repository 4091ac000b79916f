package repair

import (
	"cmp"
	"errors"
	"fmt"
	"maps"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// A stray is a shard that no record names, or the part of one past its recorded end. It
// is a leftover if it can be proven that no one wants it, and is then deleted in silence.
// Any other is set aside: it stays where it is and as it is, so that it is back in use as
// soon as a mount has records that name it. That is worked out anew from each listing,
// and never stored.

// leftover is a stray that may go, once this mount has a commit in the journal.
type leftover struct {
	id segment.ID
	// end is the segment's record if only the end of the shard is to go.
	end    *segment.Info
	permit gate.Permit
}

// aside is a stray that stays.
type aside struct {
	bytes int64
	// end is the segment's record if only the end of the shard is a stray.
	end *segment.Info
}

// sort files a stray by the gate's answer, and passes on any other error.
func (rev *review) sort(id segment.ID, stray aside, permit gate.Permit, err error) error {
	switch {
	case err == nil:
		rev.leftovers = append(rev.leftovers, leftover{id, stray.end, permit})
	case errors.Is(err, gate.ErrRefused), disk.IsDenied(err):
		rev.aside[id] = stray
	default:
		return err
	}
	return nil
}

func (r *Repairer) judgeEnds(rev *review, shards []overlong) error {
	for _, shard := range shards {
		// Another disk's sweep may have given the record a gap since.
		in := r.Catalog.Finished(shard.ID)
		if in == nil || in.FileBytes() != shard.FileBytes() {
			continue
		}
		if slot, holds := in.SlotOn(rev.disk.ID()); holds {
			permit, err := r.Array.MayCut(rev.disk, in, slot)
			if err := rev.sort(in.ID, aside{shard.pastBytes, in}, permit, err); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *Repairer) judgeExtras(rev *review, live map[segment.ID]*segment.Info) error {
	extras := r.Array.Extras(rev.disk)
	// Files that refer to these are reported as damaged, and their shards go with them.
	for _, id := range r.Audit.Unrecorded() {
		if _, has := extras[id]; has && live[id] == nil {
			delete(extras, id)
			r.Array.Forget(rev.disk, id)
		}
	}
	maps.DeleteFunc(extras, func(id segment.ID, _ int64) bool { return live[id] != nil })
	if len(extras) == 0 {
		return nil
	}
	origins, err := r.Array.Origins(rev.disk, r.onlineDisks())
	for id, size := range extras {
		if err != nil {
			break
		}
		permit, refusal := r.mayDelete(id, size, origins.Of(id))
		err = rev.sort(id, aside{bytes: size}, permit, refusal)
	}
	return err
}

// unwanted asks the records of segments and of addresses about a segment that is not in the table.
func (r *Repairer) unwanted(id segment.ID) (record, owners gate.Reason, err error) {
	var recorded bool
	var v address.Vacancy
	if err = r.Store.View(func(tx *metadata.Tx) (err error) {
		recorded, err = ledger.HasSegment((*engine.Tx)(tx), id)
		return err
	}); err == nil {
		v, err = address.Vacant((*engine.Store)(r.Store), id, 0)
	}
	return gate.Record.Says("its segment has no record", !recorded && v.ByCounter), gate.Owners.Says("no file refers to it", v.ByRecords), err
}

// mayDelete looks for a proof that a shard with no record is a leftover. That no record
// and no file names it is not enough, since both are silent about a history they lack.
func (r *Repairer) mayDelete(id segment.ID, size int64, origin segment.Origin) (gate.Permit, error) {
	record, owners, err := r.unwanted(id)
	if err != nil {
		return gate.Permit{}, err
	}
	whole := !origin.Outrun
	var proof gate.Reason
	switch {
	case segment.EndsBeforeBlocks(size):
		proof = gate.Medium.Says("it holds no block", true)
	case origin.Recorded:
		proof = gate.Record.Says("this history recorded and then freed all of it", whole)
	default:
		proof = gate.Medium.Says("its mount ended before it could record it", whole && origin.Noted)
	}
	return gate.Ask("shard "+id.String(), record, owners, proof)
}

func (r *Repairer) judgeCopies(rev *review, live map[segment.ID]*segment.Info) error {
	for id, size := range r.Array.Extras(rev.disk) {
		if in := live[id]; in != nil {
			if err := r.judgeMisplaced(rev, in, size); err != nil {
				return err
			}
		}
	}
	return nil
}

// judgeMisplaced deals with a file of a segment that has no slot on the disk. A copy of one
// of its shards is no stray: it serves as a source until a job finds it redundant.
func (r *Repairer) judgeMisplaced(rev *review, in *segment.Info, size int64) error {
	d := rev.disk
	if c := r.Array.CopyOn(d, in); c != nil {
		if size <= in.FileBytes() {
			return nil
		}
		if _, err := r.Array.MayCut(d, in, c.Slot); err != nil {
			return rev.sort(in.ID, aside{bytes: size}, gate.Permit{}, err)
		}
		return nil
	}
	headed, err := r.Array.HasHeader(d, in.ID)
	if err != nil && d.Err() != nil {
		return err
	}
	_, holds := in.SlotOn(d.ID())
	permit, refusal := gate.Ask(fmt.Sprintf("shard %v", in.ID),
		gate.Record.Says("its segment has no slot on this disk", !holds),
		gate.Medium.Says("neither its header nor any block is sound", err == nil && !headed))
	return rev.sort(in.ID, aside{bytes: size}, permit, refusal)
}

// destroy deletes or cuts off a stray.
func (r *Repairer) destroy(d *disk.Disk, l leftover) error {
	if l.end != nil {
		_, err := r.Array.Cut(d, l.end, l.permit)
		return err
	}
	err := l.permit.Remove(d, l.id.FileName())
	if err == nil {
		r.Array.Forget(d, l.id)
	}
	return err
}

// Discard deletes what is set aside on an online disk, as a person has asked. No job may
// be running.
func (r *Repairer) Discard(id disk.ID) error {
	d := r.Pool.Disk(id)
	if d == nil {
		return nil
	}
	if err := r.Commit.Fence(); err != nil {
		return err
	}
	rev := r.review(r.list(d), r.Log.Census, true)
	err := rev.err
	for id, stray := range rev.aside {
		second, failure := r.notInUse(d, id, stray)
		var permit gate.Permit
		if failure == nil {
			permit, failure = gate.Ask(fmt.Sprintf("shard %v on %s", id, d.Path()), gate.Command.Says("it is to be discarded", true), second)
		}
		if failure == nil {
			failure = r.destroy(d, leftover{id, stray.end, permit})
		}
		err = cmp.Or(err, failure)
	}
	// A crash must not bring back what only a person can send away.
	if len(rev.aside) > 0 {
		err = cmp.Or(err, d.SyncDir(segment.Dir))
	}
	r.Pool.Measure()
	return errors.Join(err, r.sweep(id))
}

func (r *Repairer) notInUse(d *disk.Disk, id segment.ID, stray aside) (gate.Reason, error) {
	in := r.Catalog.Info(id)
	if in == nil {
		_, owners, err := r.unwanted(id)
		return owners, err
	}
	if stray.end != nil {
		return gate.Record.Says("its segment ends before it", in.FileBytes() == stray.end.FileBytes()), nil
	}
	c := r.Array.CopyOn(d, in)
	return gate.Record.Says("its slot is whole on another disk", c == nil || r.covered(r.Pool.View(), in, c.Slot)), nil
}
