// Package gate is the one way by which stored bytes are deleted, cut off or
// overwritten. It wants two independent reasons, so that one wrong record, one
// flipped bit or one bug cannot destroy what may be the last copy.
//
// Writing where nothing of value can lie, such as past the end of a log or into a
// shard's gap, destroys nothing and does not come here.
package gate

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
)

// ErrRefused means that the reasons did not suffice, and nothing was destroyed.
var ErrRefused = errors.New("it is kept")

// Witness is a source of evidence. Reasons are independent when their witnesses differ.
type Witness uint

// The witnesses.
const (
	// Record is what a durable commit says: a counter, the roster, a segment's record.
	Record Witness = 1 << iota
	// Owners is the reverse map, which leads from a segment to the files that use it.
	Owners
	// Medium is the doomed bytes themselves: their checksum, header, size or name.
	Medium
	// Copy is another copy of them, or what supersedes them, known to be durable.
	Copy
	// Author is this process, which wrote them and has promised them to no one.
	Author
	// Command is the word of a person.
	Command
)

// Reason is what a witness was asked, and whether it agreed.
type Reason struct {
	witness Witness
	holds   bool
	claim   string
}

// Says returns a reason. holds must come from a look at the witness, and claim
// completes the sentence "it is not true that".
func (w Witness) Says(claim string, holds bool) Reason { return Reason{w, holds, claim} }

// Permit allows its holder to destroy what it was asked for. The zero Permit allows nothing.
type Permit struct{ granted bool }

// Ask grants a permit if no witness objects and at least two agree. what names the
// bytes, for the error.
func Ask(what string, reasons ...Reason) (Permit, error) {
	var agreed Witness
	var objections []string
	for _, r := range reasons {
		if r.holds {
			agreed |= r.witness
		} else {
			objections = append(objections, r.claim)
		}
	}
	if len(objections) > 0 {
		return Permit{}, fmt.Errorf("%s: %w, since it is not true that %s", what, ErrRefused, strings.Join(objections, ", or that "))
	}
	if bits.OnesCount(uint(agreed)) < 2 {
		return Permit{}, fmt.Errorf("%s: %w, for want of two independent reasons to destroy it", what, ErrRefused)
	}
	return Permit{granted: true}, nil
}

// Do runs a destructive step that has no method of its own here.
func (p Permit) Do(destroy func() error) error {
	if !p.granted {
		return ErrRefused
	}
	return destroy()
}

// Remove deletes a file or an empty directory of a disk.
func (p Permit) Remove(d *disk.Disk, name string) error {
	return p.Do(func() error { return d.Remove(name) })
}

// Truncate cuts a file of a disk to a size.
func (p Permit) Truncate(d *disk.Disk, name string, size int64) error {
	return p.Do(func() error { return d.Truncate(name, size) })
}

// Overwrite replaces bytes of a file of a disk.
func (p Permit) Overwrite(d *disk.Disk, name string, data []byte, off int64) error {
	return p.Do(func() error { return d.WriteAt(name, data, off) })
}

// OverwriteBlocks replaces checksummed blocks of a file of a disk.
func (p Permit) OverwriteBlocks(d *disk.Disk, name string, t disk.Table, first int, data []byte) error {
	return p.Do(func() error { return d.WriteBlocks(name, t, first, data) })
}

// RemoveLabel ends a directory's life as a disk.
func (p Permit) RemoveLabel(d *disk.Disk) error { return p.Do(d.RemoveLabel) }

// RemoveTree deletes a directory of this machine with all that it holds.
func (p Permit) RemoveTree(path string) error {
	return p.Do(func() error { return os.RemoveAll(path) })
}
