package tree

import (
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/msrfs/msrfs/metadata"
)

// generations numbers new inodes, and knows the generation of each. This mount's
// is recorded along with the files that it makes, so one that makes none records nothing.
type generations struct {
	// own is nil until the first new inode, and holds every inode from its First on.
	own atomic.Pointer[metadata.Generation]
	// recent is the last run that was looked up. Neighbours are mostly of one run.
	recent atomic.Pointer[metadata.Generation]
}

// newIno is called in an update, and so by one caller at a time.
func (g *generations) newIno(tx *metadata.Tx) (Ino, error) {
	if g.own.Load() == nil {
		first, err := tx.UnusedIno()
		if err != nil {
			return 0, err
		}
		g.own.Store(&metadata.Generation{First: first, Last: math.MaxUint64, Number: 1 + rand.Uint32N(math.MaxUint32)})
	}
	return tx.NewInoIn(*g.own.Load())
}

// Generation returns the number that, with an inode's own, names one file for good.
func (t *Tree) Generation(ino Ino) (uint32, error) {
	for _, run := range [...]*metadata.Generation{t.generations.own.Load(), t.generations.recent.Load()} {
		if run != nil && run.First <= ino && ino <= run.Last {
			return run.Number, nil
		}
	}
	var run metadata.Generation
	err := t.store.View(func(tx *metadata.Tx) (err error) {
		run, err = tx.GenerationOf(ino)
		return err
	})
	if err == nil {
		t.generations.recent.Store(&run)
	}
	return run.Number, err
}
