// Package history owns the records of snapshots.
//
// A snapshot is one record, and copies nothing. The first change of a file's record after it
// saves the old value, or the fact that there was none (save.go). A snapshot reads each key as
// its first old value at or after that snapshot, and else as it is now (read.go). Each snapshot
// also has a list of the keys saved for it, so that comparing two snapshots (changes.go) and
// deleting one (purge.go) cost what changed.
//
// An old value that holds an extent has a reference of its own, which keeps the bytes.
package history

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/numbering"
)

// Number orders snapshots. None is used twice.
type Number = uint32

// ID names a snapshot's content, on this volume and on its replicas.
type ID [16]byte

// NewID draws one.
func NewID() (id ID) {
	_, _ = rand.Read(id[:]) // it never fails
	return id
}

// MarshalText gives the ID in hexadecimal.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads what MarshalText wrote.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(id)) {
		return errors.New("the id of a snapshot has the wrong length")
	}
	_, err := hex.Decode(id[:], text)
	return err
}

// Origin says who made a snapshot, and so who may delete it.
type Origin uint8

// The origins.
const (
	ByHand Origin = iota
	BySchedule
	ByReplicate
	// ForRewrite has no name. The volume shows it while its files are being replaced.
	ForRewrite
)

// Snapshot is the record of one.
type Snapshot struct {
	Number Number
	// Highest is the last inode number given out before it. Later inodes need no old values.
	Highest uint64
	ID      ID
	Name    string
	Created time.Time
	Origin  Origin
	// Deleted is set while its old values are being released.
	Deleted bool
}

// Visible reports whether users see the snapshot.
func (s Snapshot) Visible() bool { return !s.Deleted && s.Origin != ForRewrite }

// Present stands for the live files, as a snapshot after all others. The zero Snapshot comes
// before all others, and has no file.
var Present = Snapshot{Number: fields.MaxSnapshot + 1, Highest: math.MaxInt64}

// Ino returns the number by which a file is read as of the snapshot.
func (s Snapshot) Ino(live uint64) uint64 {
	if s.Number == Present.Number {
		return live
	}
	return fields.InSnapshot(s.Number, live)
}

// ErrGone is the error of a read in a snapshot that has been deleted.
var ErrGone = fmt.Errorf("the snapshot has been deleted: %w", syscall.ESTALE)

func appendNumber(key []byte, n Number) []byte { return binary.BigEndian.AppendUint32(key, n) }

func tableKey(n Number) []byte { return appendNumber([]byte{fields.Snapshot}, n) }

func nameKey(name string) []byte { return append([]byte{fields.SnapshotName}, name...) }

func (s Snapshot) encode() []byte {
	b := fields.AppendNumbers(nil, fields.FlagIf(s.Deleted, 1), s.Highest, uint64(s.Origin), uint64(s.Created.Unix()), uint64(s.Created.Nanosecond()))
	return fields.AppendText(fields.AppendText(b, string(s.ID[:])), s.Name)
}

func decodeSnapshot(key, value []byte) (Snapshot, error) {
	if len(key) != len(tableKey(0)) {
		return Snapshot{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	s := Snapshot{Number: binary.BigEndian.Uint32(key[1:]), Deleted: r.Flags(1) != 0, Highest: r.UpTo(fields.MaxFile), Origin: Origin(r.UpTo(uint64(ForRewrite)))}
	s.Created = time.Unix(int64(r.Uint64()), int64(r.UpTo(999_999_999)))
	s.ID, s.Name = ReadID(&r), r.Text()
	if s.Number == 0 || s.Number > fields.MaxSnapshot {
		r.Fail(fields.ErrMalformed)
	}
	return s, r.Finish("the record of a snapshot")
}

// ReadID reads an ID that was written as text.
func ReadID(r *fields.Reader) (id ID) {
	if text := r.Text(); copy(id[:], text) != len(id) || len(text) != len(id) {
		r.Fail(fields.ErrMalformed)
	}
	return id
}

// snapshotIn stands in for a record that is malformed, so that the old values stay until a person
// deletes them.
func snapshotIn(key, value []byte) Snapshot {
	s, malformed := decodeSnapshot(key, value)
	if malformed != nil {
		n := binary.BigEndian.Uint32(key[1:])
		return Snapshot{Number: n, Highest: fields.MaxFile, ID: ID(append(make([]byte, len(ID{})-numberBytes), key[1:]...)), Name: fmt.Sprint("unreadable-", n), Created: time.Unix(0, 0)}
	}
	return s
}

// Put stores a snapshot's record again, with the name and the number that it had.
func Put(tx *engine.Tx, s Snapshot) { tx.Put(tableKey(s.Number), s.encode()) }

// Get returns a snapshot, or ErrGone.
func Get(tx *engine.Tx, n Number) (Snapshot, error) {
	key := tableKey(n)
	value, ok, err := tx.Recall(key)
	if !ok {
		return Snapshot{}, cmp.Or(err, ErrGone)
	}
	s := snapshotIn(key, value)
	if s.Deleted {
		return s, ErrGone
	}
	return s, nil
}

// Named returns the visible snapshot with a name, if there is one.
func Named(tx *engine.Tx, name string) (s Snapshot, ok bool, err error) {
	value, ok, err := tx.Get(nameKey(name))
	if !ok {
		return s, false, err
	}
	r := fields.NewReader(value)
	if s, err = Get(tx, r.Uint32()); errors.Is(err, ErrGone) {
		return s, false, nil
	}
	return s, err == nil, err
}

// Each calls fn, oldest first and until it returns false, with the snapshots after a number,
// deleted and hidden ones too.
func Each(tx *engine.Tx, after Number, fn func(Snapshot) (more bool)) error {
	return tx.Scan([]byte{fields.Snapshot}, tableKey(after+1), func(key, value []byte) (bool, error) {
		if len(key) != len(tableKey(0)) {
			return true, nil
		}
		return fn(snapshotIn(key, value)), nil
	})
}

// All returns what Each goes through, as of one moment.
func All(s *engine.Store) (all []Snapshot, err error) {
	err = s.View(func(tx *engine.Tx) error {
		all = all[:0]
		return Each(tx, 0, func(s Snapshot) bool { all = append(all, s); return true })
	})
	return all, err
}

// CountVisible counts the snapshots that users see, up to a limit. A failure spoils the transaction.
func CountVisible(tx *engine.Tx, limit int) (n int) {
	_ = tx.Scan([]byte{fields.SnapshotName}, nil, func(_, _ []byte) (bool, error) {
		n++
		return n < limit, nil
	})
	return n
}

// Before returns the newest snapshot before a number that is not deleted, or the zero Snapshot.
func Before(tx *engine.Tx, n Number) (found Snapshot, err error) {
	// Scans only go forward, so it looks back over ever longer stretches.
	for end, back := n, Number(2); end > 1 && found.Number == 0 && err == nil; back *= 8 {
		after := end - min(end, back)
		err = Each(tx, after, func(s Snapshot) bool {
			if s.Number < end && !s.Deleted {
				found = s
			}
			return s.Number < end
		})
		end = after + 1
	}
	return found, err
}

// Create gives a snapshot of the files as they stand its number and its highest inode, and stores it.
func Create(tx *engine.Tx, s Snapshot) (Snapshot, error) {
	latest, err := latestOf(tx)
	if err != nil {
		return s, err
	}
	unused, err := numbering.Unused(tx)
	s.Number, s.Highest = latest.lastGiven+1, max(unused-1, latest.highestGiven)
	switch {
	case err != nil:
		return s, err
	case s.Number > fields.MaxSnapshot || s.Highest > fields.MaxFile:
		return s, fmt.Errorf("the volume has used up the numbers that snapshots need; copy its files to a new volume: %w", syscall.EOVERFLOW)
	case s.Visible() && tx.Has(nameKey(s.Name)):
		return s, fmt.Errorf("there is already a snapshot named %q: %w", s.Name, syscall.EEXIST)
	case s.Visible():
		tx.Put(nameKey(s.Name), fields.AppendNumbers(nil, uint64(s.Number)))
	}
	Put(tx, s)
	newest{s.Number, s.Highest, s.Number, s.Highest}.put(tx)
	return s, nil
}

// Delete hides a snapshot at once, and leaves its old values to Purge.
func Delete(tx *engine.Tx, s Snapshot) error {
	if s.Visible() {
		tx.Delete(nameKey(s.Name))
	}
	s.Deleted = true
	Put(tx, s)
	latest, err := latestOf(tx)
	if err != nil || latest.number != s.Number {
		return err
	}
	before, err := Before(tx, s.Number)
	latest.number, latest.highest = before.Number, before.Highest
	latest.put(tx)
	return err
}

// newest is the record that every change of a file consults.
type newest struct {
	// number and highest are those of the newest snapshot that is not deleted, or zero.
	number  Number
	highest uint64
	// lastGiven and highestGiven are those of the last one that was made.
	lastGiven    Number
	highestGiven uint64
}

var newestKey = fields.ConfigKey(fields.ConfigNewestSnapshot)

func (n newest) put(tx *engine.Tx) {
	tx.Put(newestKey, fields.AppendNumbers(nil, uint64(n.number), n.highest, uint64(n.lastGiven), n.highestGiven))
}

// latestOf works a malformed record out again from the table.
func latestOf(tx *engine.Tx) (newest, error) {
	value, ok, err := tx.Recall(newestKey)
	if !ok {
		return newest{}, err
	}
	r := fields.NewReader(value)
	n := newest{r.Uint32(), r.Uint64(), r.Uint32(), r.Uint64()}
	if r.Finish("the newest snapshot") != nil {
		return newestInTable(tx)
	}
	return n, nil
}

func newestInTable(tx *engine.Tx) (n newest, err error) {
	err = Each(tx, 0, func(s Snapshot) bool {
		if n.lastGiven, n.highestGiven = s.Number, max(n.highestGiven, s.Highest); !s.Deleted {
			n.number, n.highest = s.Number, s.Highest
		}
		return true
	})
	return n, err
}

// Newest returns the newest snapshot that is not deleted, or the zero Snapshot.
func Newest(tx *engine.Tx) (Snapshot, error) {
	latest, err := latestOf(tx)
	if err != nil || latest.number == 0 {
		return Snapshot{}, err
	}
	return Get(tx, latest.number)
}
