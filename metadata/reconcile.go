package metadata

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
)

// When a commit or a part of a checkpoint is skipped, some records are missing and some
// are older than those around them. Reconciling makes them agree again, so that the rest
// of msrfs can trust them, and gives up no byte on the way:
//
//   - A range of a file that its records no longer account for maps to lostSegment, and
//     reads as an error rather than as zeros.
//   - A file with no name gets one in lost+found, and so do the bytes of segments that no
//     file owns. They are then kept as any file is, until a person deletes them.
//   - Counts, references and the counters of segments are worked out afresh.

const (
	// lostSegment never has a record.
	lostSegment SegmentID = 0
	// The counters jump clear of the numbers that only the lost records knew.
	inodeJump   = 1 << 24
	segmentJump = 1 << 44
)

// evidence is what the disks tell without their journals.
type evidence struct {
	label       disk.Label
	lastSegment SegmentID
}

// gatherEvidence makes do with the disks that answer.
func gatherEvidence(disks []*disk.Disk) (e evidence) {
	for _, d := range disks {
		probe, _ := d.Probe()
		if label, _, err := probe.Label(); err == nil && label.Generation >= e.label.Generation {
			e.label = label
		}
		files, _ := d.List(segment.Dir)
		for _, f := range files {
			if id, ok := segment.ParseName(f.Name); ok && id < 1<<62 {
				e.lastSegment = max(e.lastSegment, id)
			}
		}
	}
	return e
}

// reconciler holds a few words for each inode, and the records that are out of place.
type reconciler struct {
	tx *Tx
	// segments has nil for a record that is malformed.
	segments map[SegmentID]*segment.Info
	// displaced has the extents that some record lists and their inode does not.
	displaced map[Ino][]Extent
	// top is the root directory, and shelter is lost+found once something needs it.
	top, shelter Inode
	found        int
	// frames is the Map of the framed segment that was last asked about.
	framed SegmentID
	frames frames.Map
}

// reconcile returns how many files it put in lost+found.
func (tx *Tx) reconcile(e evidence) (found int, err error) {
	r := reconciler{tx: tx, segments: map[SegmentID]*segment.Info{}, displaced: map[Ino][]Extent{}}
	lastSnapshot := history.Suspend(tx.raw())
	for _, step := range []func() error{
		r.loadSegments,
		func() error { return r.mendRoster(e.label) },
		func() error { return r.passLostNumbers(e.lastSegment) },
		func() error { return address.SalvageRuns(tx.raw(), r.stored) },
		r.collectDisplaced, r.mendFiles,
		func() error { return history.Salvage(tx.raw(), lastSnapshot) }, r.mendNames, r.shelterDisplaced,
		func() error { return address.SalvageCounts(tx.raw()) },
		r.shelterUnownedBytes,
		func() error { return address.SalvageCounters(tx.raw()) },
		r.countNames,
	} {
		if err := step(); err != nil {
			return 0, err
		}
	}
	return r.found, nil
}

// reconcileRoster is reconcile for records that lack nothing else.
func (tx *Tx) reconcileRoster(e evidence) error {
	r := reconciler{tx: tx, segments: map[SegmentID]*segment.Info{}}
	if err := r.loadSegments(); err != nil {
		return err
	}
	return r.mendRoster(e.label)
}

func (r *reconciler) loadSegments() error {
	return ledger.EachSegment(r.tx.raw(), func(id SegmentID, in *segment.Info) { r.segments[id] = in })
}

// each calls fn with the records of a prefix. Unlike a scan, it lets fn change records.
func (r *reconciler) each(prefix []byte, fn func(engine.Record) error) error {
	return r.tx.raw().EachRecord(prefix, fn)
}

// eachOfFile is each for the records of a kind that belongs to inodes.
func (r *reconciler) eachOfFile(kind byte, fn func(Ino, engine.Record) error) error {
	return r.each([]byte{kind, fields.LiveTree}, func(one engine.Record) error {
		if len(one.Key) < fields.FileKeyBytes {
			return nil
		}
		return fn(Ino(binary.BigEndian.Uint64(one.Key[2:])), one)
	})
}

// eachInode passes over those that are malformed, and stores those that fn changes.
func (r *reconciler) eachInode(fn func(*Inode) error) error {
	return r.eachOfFile(fields.Inode, func(ino Ino, _ engine.Record) error {
		in, ok := r.inode(ino)
		if !ok {
			return r.tx.raw().Err()
		}
		was := in
		err := fn(&in)
		if in != was {
			r.tx.PutInode(&in)
		}
		return err
	})
}

// inode takes a malformed record for none. A failure of the index spoils the transaction.
func (r *reconciler) inode(ino Ino) (Inode, bool) {
	in, ok, _ := r.tx.Inode(ino)
	return in, ok
}

// mendRoster brings the roster up to the labels, which follow it.
func (r *reconciler) mendRoster(label disk.Label) error {
	roster, missing := r.tx.Roster()
	if missing == nil && roster.Generation >= label.Generation || len(label.Peers) == 0 {
		return r.tx.raw().Err()
	}
	if missing != nil {
		roster = Roster{Name: label.Name}
		var err error
		if roster.Code, err = r.likelyCode(len(label.Peers)); err != nil {
			return fmt.Errorf("choosing a code in place of the one that is lost: %w", err)
		}
	}
	var members []Member
	for _, peer := range label.Peers {
		m := Member{ID: peer.ID, Path: peer.Path}
		if i := slices.IndexFunc(roster.Members, func(m Member) bool { return m.ID == peer.ID }); i >= 0 {
			m = roster.Members[i]
		}
		members = append(members, m)
	}
	roster.Members, roster.Generation = members, label.Generation
	r.tx.PutRoster(roster)
	return nil
}

// likelyCode is that of the newest segment. With none, it gives half the disks to parity.
func (r *reconciler) likelyCode(disks int) (codec.Params, error) {
	var newest *segment.Info
	for id, in := range r.segments {
		if in != nil && (newest == nil || id > newest.ID) {
			newest = in
		}
	}
	if newest != nil {
		return newest.Code, nil
	}
	const widest = 12
	n := min(max(disks, 2), widest)
	return codec.Resolve(codec.Params{N: n, K: n - n/2})
}

// passLostNumbers keeps the numbers of lost inodes and segments from being used again,
// and puts every segment so far in doubt.
func (r *reconciler) passLostNumbers(lastSegment SegmentID) error {
	counted, _ := r.tx.LastSegment()
	for id := range r.segments {
		counted = max(counted, id)
	}
	lastSegment = max(lastSegment, counted) + segmentJump
	r.tx.PutLastSegment(lastSegment)
	r.tx.put(fields.ConfigKey(fields.ConfigDoubt), fields.AppendNumbers(nil, uint64(lastSegment)))

	last, _, _ := r.tx.inodeCounters()
	err := r.eachOfFile(fields.Inode, func(ino Ino, _ engine.Record) error {
		last = max(last, uint64(ino))
		return nil
	})
	if err == nil {
		err = r.eachEntry(func(dir Ino, e Entry) error {
			last = max(last, uint64(dir), uint64(e.Ino))
			return nil
		})
	}
	r.tx.put([]byte{fields.Counter}, fields.AppendNumbers(nil, last+inodeJump, 0))
	return err
}
