package metadata

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/msrfs/msrfs/internal/fields"
)

// lostCounterGap is left after the highest inode that the records show, if the
// counter proves to be wrong. Names may remain of inodes that were lost with it.
const lostCounterGap = 1 << 28

// Generation is the run of inode numbers that one mount has given out, and the
// random Number that tells its files from others that have had those numbers.
//
// The counter of inodes goes back with everything else when a crash, damage or the
// end of a split takes commits away, but file handles that NFS clients hold do not.
// A handle has both numbers, and the next mount draws another Number.
type Generation struct {
	First, Last Ino
	// Number is zero for inodes that no record covers.
	Number uint32
}

// generationKey sorts the newest run first, so that a forward scan from an inode
// meets the run that may hold it.
func generationKey(first Ino) []byte {
	return fields.ConfigKey(fields.ConfigGeneration, ^uint64(first))
}

func decodeGeneration(key, value []byte) (Generation, error) {
	if len(key) != len(generationKey(0)) {
		return Generation{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	g := Generation{First: Ino(^binary.BigEndian.Uint64(key[2:])), Last: Ino(r.UpTo(math.MaxInt64)), Number: r.Uint32()}
	if g.Last < g.First {
		r.Fail(fields.ErrMalformed)
	}
	return g, r.Finish("a generation of inodes")
}

// generationFrom returns the last sound run that starts at or before ino, if any.
func (tx *Tx) generationFrom(ino Ino) (found Generation, err error) {
	from := generationKey(ino)
	err = tx.scan(from[:2], from, func(key, value []byte) (more bool, _ error) {
		g, malformed := decodeGeneration(key, value)
		if malformed == nil {
			found = g
		}
		return malformed != nil, nil
	})
	return found, err
}

// GenerationOf returns a run that holds ino.
func (tx *Tx) GenerationOf(ino Ino) (Generation, error) {
	g, err := tx.generationFrom(ino)
	if g.Last < ino {
		g = Generation{First: g.Last + 1, Last: ino}
	}
	return g, err
}

// NewInoIn is NewIno for a run that starts at an UnusedIno, and records the run.
func (tx *Tx) NewInoIn(g Generation) (Ino, error) {
	ino, err := tx.countInode(g.First)
	if err == nil {
		tx.put(generationKey(g.First), fields.AppendNumbers(nil, uint64(ino), uint64(g.Number)))
	}
	return ino, err
}

// UnusedIno returns a number from which on no record belongs to an inode. That is
// the one after the counter, unless damage has set the counter back.
func (tx *Tx) UnusedIno() (Ino, error) {
	last, _, err := tx.inodeCounters()
	if err != nil {
		return 0, err
	}
	newest, err := tx.generationFrom(math.MaxUint64)
	highest := max(Ino(last), newest.Last, RootIno)
	for _, kind := range []byte{fields.Xattr, fields.Entry, fields.Inode, fields.Orphan, fields.Extent} {
		if err == nil {
			highest, err = tx.highestIno(kind, highest)
		}
	}
	if highest > Ino(last) {
		highest += lostCounterGap
	}
	return highest + 1, err
}

// highestIno returns the highest inode with a record of a kind, or else atLeast.
// Scans only go forward, so it searches by halves.
func (tx *Tx) highestIno(kind byte, atLeast Ino) (highest Ino, err error) {
	anyFrom := func(ino Ino) (found bool) {
		if err == nil {
			err = tx.scan([]byte{kind, fields.LiveTree}, fileKey(kind, ino), func(_, _ []byte) (bool, error) {
				found = true
				return false, nil
			})
		}
		return found
	}
	if !anyFrom(atLeast + 1) {
		return atLeast, err
	}
	for bit := bits.Len64(math.MaxInt64) - 1; bit >= 0; bit-- {
		if anyFrom(highest | 1<<bit) {
			highest |= 1 << bit
		}
	}
	return highest, err
}
