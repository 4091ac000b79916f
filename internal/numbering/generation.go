package numbering

import (
	"encoding/binary"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/msrfs/msrfs/internal/engine"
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
	First, Last uint64
	// Number is zero for inodes that no record covers.
	Number uint32
}

// generationKey sorts the newest run first, so that a forward scan from an inode
// meets the run that may hold it.
func generationKey(first uint64) []byte {
	return fields.ConfigKey(fields.ConfigGeneration, ^first)
}

func decodeGeneration(key, value []byte) (Generation, error) {
	if len(key) != len(generationKey(0)) {
		return Generation{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	g := Generation{First: ^binary.BigEndian.Uint64(key[2:]), Last: r.UpTo(math.MaxInt64), Number: r.Uint32()}
	if g.Last < g.First {
		r.Fail(fields.ErrMalformed)
	}
	return g, r.Finish("a generation of inodes")
}

// generationFrom returns the last sound run that starts at or before ino, if any.
func generationFrom(tx *engine.Tx, ino uint64) (found Generation, err error) {
	from := generationKey(ino)
	err = tx.Scan(from[:2], from, func(key, value []byte) (more bool, _ error) {
		g, malformed := decodeGeneration(key, value)
		if malformed == nil {
			found = g
		}
		return malformed != nil, nil
	})
	return found, err
}

// GenerationOf returns a run that holds ino.
func GenerationOf(tx *engine.Tx, ino uint64) (Generation, error) {
	g, err := generationFrom(tx, ino)
	if g.Last < ino {
		g = Generation{First: g.Last + 1, Last: ino}
	}
	return g, err
}

// NextIn is Next for a run that starts at an Unused number, and records the run.
func NextIn(tx *engine.Tx, g Generation) (uint64, error) {
	ino, err := Next(tx, g.First)
	if err == nil {
		tx.Put(generationKey(g.First), fields.AppendNumbers(nil, ino, uint64(g.Number)))
	}
	return ino, err
}

// Unused returns a number from which on no record belongs to an inode. That is
// the one after the counter, unless damage has set the counter back.
func Unused(tx *engine.Tx) (uint64, error) {
	last, _, err := Counters(tx)
	if err != nil {
		return 0, err
	}
	newest, err := generationFrom(tx, math.MaxUint64)
	highest := max(last, newest.Last, rootIno)
	for _, kind := range []byte{fields.Xattr, fields.Entry, fields.Inode, fields.Orphan, fields.Extent} {
		if err == nil {
			highest, err = highestIno(tx, kind, highest)
		}
	}
	if highest > last {
		highest += lostCounterGap
	}
	return highest + 1, err
}

// highestIno returns the highest inode with a record of a kind, or else atLeast.
// Scans only go forward, so it searches by halves.
func highestIno(tx *engine.Tx, kind byte, atLeast uint64) (highest uint64, err error) {
	anyFrom := func(ino uint64) (found bool) {
		if err == nil {
			err = tx.Scan([]byte{kind, fields.LiveTree}, fields.FileKey(kind, ino), func(_, _ []byte) (bool, error) {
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

// Renew gives the numbers after one a new generation, and counts them as given out up to last.
// A receive may have given them to other files than those that have had them here.
func Renew(tx *engine.Tx, after, last uint64) error {
	for {
		g, err := generationFrom(tx, math.MaxUint64)
		if err != nil {
			return err
		} else if g.Last <= after {
			break
		}
		if g.First > after {
			tx.Delete(generationKey(g.First))
		} else {
			tx.Put(generationKey(g.First), fields.AppendNumbers(nil, after, uint64(g.Number)))
		}
	}
	if last > after {
		tx.Put(generationKey(after+1), fields.AppendNumbers(nil, last, uint64(NewNumber())))
	}
	counted, count, err := Counters(tx)
	tx.Put([]byte{fields.Counter}, fields.AppendNumbers(nil, max(counted, last), count))
	return err
}

// NewNumber draws the Number of a generation.
func NewNumber() uint32 { return 1 + rand.Uint32N(math.MaxUint32) }
