// Package stream is the format in which the changes between two snapshots travel to another
// volume. It says nothing of codes, disks or addresses. docs/stream.md has the bytes.
package stream

import (
	"math"
	"time"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/tree"
)

// MaxIno is the highest inode that a stream may name. It leaves the receiver as many of its own.
const MaxIno = fields.MaxFile / 2

// Kind says what an Op does.
type Kind uint8

// The kinds of Op. The numbers are part of the format.
const (
	// Create makes an empty file in place of whatever has the number, and Update sets attributes.
	Create Kind = 1 + iota
	Update
	Delete
	SetXattr
	RemoveXattr
	SetEntry
	RemoveEntry
	Data
	Hole
	// Clone shares bytes that the stream has already put in place, and CloneBase those of its base.
	Clone
	CloneBase
)

// Op is one change of one inode. Each kind uses only its own fields.
type Op struct {
	Kind Kind
	Ino  tree.Ino
	// File is for Create and Update.
	File tree.File
	// Name is that of an attribute or an entry, and Value the attribute's or the data.
	Name  string
	Value []byte
	// Other is the inode that an entry names, which is of this Type, or that a clone is from.
	Other tree.Ino
	Type  uint32
	// Offset and Length are a range of the file. A clone is from OtherOffset on.
	Offset, Length, OtherOffset int64
}

// Position is a point from which a stream can go on. All lower inodes are complete, and so is
// this one's content before the offset.
type Position struct {
	Ino    tree.Ino
	Offset int64
}

// Before reports whether p is earlier.
func (p Position) Before(other Position) bool {
	return p.Ino < other.Ino || p.Ino == other.Ino && p.Offset < other.Offset
}

// After returns the position once an Op has been applied.
func (p Position) After(op Op) Position {
	if next := (Position{op.Ino, op.Offset + op.Length}); p.Before(next) {
		return next
	}
	return p
}

// Header opens the changes that lead to one snapshot.
type Header struct {
	// Base is zero if the changes start from nothing.
	ID, Base history.ID
	// Highest and BaseHighest are the last inode numbers that each can hold.
	Highest, BaseHighest tree.Ino
	Name                 string
	Created              time.Time
	// Automatic lets the receiver's schedule thin the snapshot.
	Automatic bool
	From      Position
}

func (h Header) appendTo(b []byte) []byte {
	b = fields.AppendNumbers(b, fields.FlagIf(h.Automatic, 1))
	b = fields.AppendText(fields.AppendText(fields.AppendText(b, string(h.ID[:])), string(h.Base[:])), h.Name)
	return fields.AppendNumbers(b, uint64(h.Created.Unix()), uint64(h.Created.Nanosecond()),
		uint64(h.Highest), uint64(h.BaseHighest), uint64(h.From.Ino), uint64(h.From.Offset))
}

// lastSecond is that of the year 9999, the last that JSON can give.
const lastSecond = 253_402_214_399

func decodeHeader(payload []byte) (Header, error) {
	r := fields.NewReader(payload)
	h := Header{Automatic: r.Flags(1) != 0, ID: history.ReadID(&r), Base: history.ReadID(&r), Name: r.Text()}
	h.Created = time.Unix(int64(r.UpTo(lastSecond)), int64(r.UpTo(999_999_999)))
	h.Highest = tree.Ino(r.UpTo(MaxIno))
	h.BaseHighest, h.From = tree.Ino(r.UpTo(uint64(h.Highest))), Position{tree.Ino(r.UpTo(uint64(h.Highest))), r.Int64()}
	if h.ID == (history.ID{}) || h.Highest < tree.Root {
		r.Fail(fields.ErrMalformed)
	}
	return h, r.Err()
}

// appendTo leaves out the bytes of Data.
func (op Op) appendTo(b []byte) []byte {
	b = fields.AppendNumbers(b, uint64(op.Kind), uint64(op.Ino))
	switch f := op.File; op.Kind {
	case Create, Update:
		b = fields.AppendNumbers(b, uint64(f.Mode), uint64(f.Nlink), uint64(f.UID), uint64(f.GID), uint64(f.Size), uint64(f.Rdev), uint64(f.Parent))
		for _, t := range []tree.Time{f.Atime, f.Mtime, f.Ctime} {
			b = fields.AppendNumbers(b, uint64(t.Sec), uint64(t.Nsec))
		}
		return fields.AppendText(b, f.Target)
	case SetXattr:
		return fields.AppendText(fields.AppendText(b, op.Name), string(op.Value))
	case RemoveXattr, RemoveEntry:
		return fields.AppendText(b, op.Name)
	case SetEntry:
		return fields.AppendNumbers(fields.AppendText(b, op.Name), uint64(op.Other), uint64(op.Type))
	case Data, Hole:
		return fields.AppendNumbers(b, uint64(op.Offset), uint64(op.Length))
	case Clone, CloneBase:
		return fields.AppendNumbers(b, uint64(op.Offset), uint64(op.Length), uint64(op.Other), uint64(op.OtherOffset))
	}
	return b
}

// readOp reads an Op whose Value points into the reader's bytes.
func readOp(r *fields.Reader, highest tree.Ino) Op {
	ino := func() tree.Ino {
		n := r.UpTo(uint64(highest))
		if n == 0 {
			r.Fail(fields.ErrMalformed)
		}
		return tree.Ino(n)
	}
	op := Op{Kind: Kind(r.UpTo(uint64(CloneBase))), Ino: ino()}
	switch f := &op.File; op.Kind {
	case Create, Update:
		f.Ino, f.Mode, f.Nlink, f.UID, f.GID, f.Size, f.Rdev = op.Ino, r.Uint32(), r.Uint32(), r.Uint32(), r.Uint32(), r.Int64(), r.Uint32()
		f.Parent = tree.Ino(r.UpTo(uint64(highest)))
		for _, t := range []*tree.Time{&f.Atime, &f.Mtime, &f.Ctime} {
			t.Sec, t.Nsec = int64(r.Uint64()), r.Uint32()
		}
		f.Target = r.Text()
	case Delete:
	case SetXattr:
		op.Name, op.Value = r.Text(), append([]byte{}, r.Text()...)
	case RemoveXattr, RemoveEntry:
		op.Name = r.Text()
	case SetEntry:
		op.Name, op.Other, op.Type = r.Text(), ino(), r.Uint32()
	case Data, Hole, Clone, CloneBase:
		op.Offset = r.Int64()
		if op.Length = int64(r.UpTo(uint64(math.MaxInt64 - op.Offset))); op.Kind == Data {
			op.Value = r.Bytes(op.Length)
		} else if op.Kind != Hole {
			op.Other, op.OtherOffset = ino(), r.Int64()
		}
	default:
		r.Fail(fields.ErrMalformed)
	}
	return op
}
