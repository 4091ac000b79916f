package tree

import (
	"math"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/numbering"
	"github.com/msrfs/msrfs/metadata"
)

// generations numbers new inodes, and knows the generation of each. This mount's
// is recorded along with the files that it makes, so one that makes none records nothing.
type generations struct {
	// own is nil until the first new inode, and holds every inode from its First on.
	own atomic.Pointer[numbering.Generation]
	// recent is the last run that was looked up. Neighbours are mostly of one run.
	recent atomic.Pointer[numbering.Generation]
}

// newIno is called in an update, and so by one caller at a time.
func (g *generations) newIno(tx *metadata.Tx) (Ino, error) {
	if g.own.Load() == nil {
		first, err := numbering.Unused((*engine.Tx)(tx))
		if err != nil {
			return 0, err
		}
		g.own.Store(&numbering.Generation{First: first, Last: math.MaxUint64, Number: numbering.NewNumber()})
	}
	ino, err := numbering.NextIn((*engine.Tx)(tx), *g.own.Load())
	return Ino(ino), err
}

// Generation returns the number that, with an inode's own, names one file for good.
func (t *Tree) Generation(ino Ino) (uint32, error) {
	if IsPast(ino) {
		return t.pastGeneration(ino)
	}
	number, err := t.recordedGeneration(ino)
	return number + t.refs.marks(ino).renewals, err
}

// ForgetGenerations is for a seized tree whose records of generations have been changed.
func (t *Tree) ForgetGenerations() {
	t.generations.own.Store(nil)
	t.generations.recent.Store(nil)
}

func (t *Tree) recordedGeneration(ino Ino) (uint32, error) {
	for _, run := range [...]*numbering.Generation{t.generations.own.Load(), t.generations.recent.Load()} {
		if run != nil && run.First <= uint64(ino) && uint64(ino) <= run.Last {
			return run.Number, nil
		}
	}
	var run numbering.Generation
	err := t.store.View(func(tx *metadata.Tx) (err error) {
		run, err = numbering.GenerationOf((*engine.Tx)(tx), uint64(ino))
		return err
	})
	if err == nil {
		t.generations.recent.Store(&run)
	}
	return run.Number, err
}
