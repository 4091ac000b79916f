package metadata

import (
	"errors"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/ledger"
)

// Role says what a volume wants of a disk.
type Role uint8

// The roles of a disk.
const (
	// RoleActive takes new shards.
	RoleActive Role = iota
	// RoleSpare waits for another disk to fail.
	RoleSpare
	// RoleLeaving hands over its shards, and is then forgotten.
	RoleLeaving
)

// Member is a volume's record of one disk.
type Member struct {
	ID   disk.ID
	Path string
	// MountPoint is that of the filesystem the disk was last seen on.
	MountPoint string
	Role       Role
	// Successor takes the shards of a leaving disk. With none, they are spread.
	Successor disk.ID
	// Offline is set by the user.
	Offline bool
	// Unsought means that Path may lead to another copy of the volume.
	Unsought bool
	// Filling is set on a new disk until its space can all be used.
	Filling bool
	Errors  disk.Counts
}

const (
	memberOffline = 1 << iota
	memberUnsought
	memberFilling
)

// Roster is a volume's name, the code of its new segments, and its disks.
type Roster struct {
	Name string
	Code codec.Params
	// Generation rises whenever the labels need rewriting.
	Generation uint64
	Members    []Member
}

// ScrubState is where a scrub stands. Times are Unix seconds.
type ScrubState struct {
	Active, Paused bool
	// The next stripe to check is at Offset in Segment. Last is the last segment.
	Segment, Last  SegmentID
	Offset         int64
	BytesPerSecond int64
	// Rested is when the wait for the next automatic scrub began.
	Finished, Rested          int64
	CheckedBytes, HealedBytes int64
}

const (
	scrubActive = 1 << iota
	scrubPaused
)

// PutRoster stores the roster.
func (tx *Tx) PutRoster(roster Roster) {
	tx.put(fields.ConfigKey(fields.ConfigRoster), encodeRoster(roster))
}

var errNoRoster = errors.New("the journal does not list the volume's disks")

// Roster returns the roster.
func (tx *Tx) Roster() (Roster, error) {
	value, ok, err := tx.get(fields.ConfigKey(fields.ConfigRoster))
	if err != nil {
		return Roster{}, err
	}
	if !ok {
		return Roster{}, errNoRoster
	}
	return decodeRoster(value)
}

func encodeRoster(roster Roster) []byte {
	b := ledger.AppendCode(fields.AppendText(fields.AppendNumbers(nil, 0), roster.Name), roster.Code)
	b = fields.AppendNumbers(b, roster.Generation, uint64(len(roster.Members)))
	for _, m := range roster.Members {
		flags := fields.FlagIf(m.Offline, memberOffline) | fields.FlagIf(m.Unsought, memberUnsought) | fields.FlagIf(m.Filling, memberFilling)
		b = fields.AppendNumbers(b, flags, uint64(m.ID), uint64(m.Role), uint64(m.Successor), m.Errors.Read, m.Errors.Write, m.Errors.Checksum)
		b = fields.AppendText(fields.AppendText(b, m.Path), m.MountPoint)
	}
	return b
}

func decodeRoster(value []byte) (Roster, error) {
	r := fields.NewReader(value)
	r.Flags(0)
	roster := Roster{Name: r.Text(), Code: ledger.ReadCode(&r), Generation: r.Uint64()}
	for range r.Count() {
		flags := r.Flags(memberOffline | memberUnsought | memberFilling)
		roster.Members = append(roster.Members, Member{
			Offline: flags&memberOffline != 0, Unsought: flags&memberUnsought != 0, Filling: flags&memberFilling != 0,
			ID: disk.ID(r.Uint64()), Role: Role(r.UpTo(uint64(RoleLeaving))), Successor: disk.ID(r.Uint64()),
			Errors: disk.Counts{Read: r.Uint64(), Write: r.Uint64(), Checksum: r.Uint64()},
			Path:   r.Text(), MountPoint: r.Text(),
		})
		if r.Err() != nil {
			break
		}
	}
	return roster, r.Finish("the list of disks")
}

// PutScrubState stores where the scrub stands.
func (tx *Tx) PutScrubState(s ScrubState) {
	tx.put(fields.ConfigKey(fields.ConfigScrub), fields.AppendNumbers(nil,
		fields.FlagIf(s.Active, scrubActive)|fields.FlagIf(s.Paused, scrubPaused), uint64(s.Segment), uint64(s.Last), uint64(s.Offset),
		uint64(s.BytesPerSecond), uint64(s.Finished), uint64(s.Rested), uint64(s.CheckedBytes), uint64(s.HealedBytes)))
}

// ScrubState returns where the scrub stands.
func (tx *Tx) ScrubState() (ScrubState, error) {
	value, ok, err := tx.get(fields.ConfigKey(fields.ConfigScrub))
	if !ok {
		return ScrubState{}, err
	}
	r := fields.NewReader(value)
	flags := r.Flags(scrubActive | scrubPaused)
	s := ScrubState{
		Active: flags&scrubActive != 0, Paused: flags&scrubPaused != 0,
		Segment: SegmentID(r.Uint64()), Last: SegmentID(r.Uint64()), Offset: r.Int64(), BytesPerSecond: r.Int64(),
		Finished: r.Int64(), Rested: r.Int64(), CheckedBytes: r.Int64(), HealedBytes: r.Int64(),
	}
	return s, r.Finish("the state of the scrub")
}

// PutLastSegment stores the highest id that a segment has had.
func (tx *Tx) PutLastSegment(id SegmentID) {
	tx.put(fields.ConfigKey(fields.ConfigLastSegment), fields.AppendNumbers(nil, uint64(id)))
}

// LastSegment returns the highest id that a segment has had.
func (tx *Tx) LastSegment() (SegmentID, error) {
	value, ok, err := tx.get(fields.ConfigKey(fields.ConfigLastSegment))
	if !ok {
		return 0, err
	}
	r := fields.NewReader(value)
	id := SegmentID(r.Uint64())
	return id, r.Finish("the last segment's id")
}
