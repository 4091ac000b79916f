package fake

import (
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
)

// Lie is a way in which a disk reports success falsely. It spares the files of the
// top directory, so that the disk can still be told by its label.
type Lie int

// The lies.
const (
	Honest Lie = iota
	// LosesSyncs saves nothing that it is asked to sync.
	LosesSyncs
	// DropsWrites ignores half of the writes.
	DropsWrites
	// MisplacesWrites puts half of the writes in another block of their file.
	MisplacesWrites
)

// SetLie makes a disk lie until Mend.
func (w *World) SetLie(path string, lie Lie) {
	w.with(path, func(d *drive) { d.setLie(lie) })
}

// setLie ends the last lie. What the disk only pretended to sync is lost there and
// then, since nobody would ever sync it again.
func (d *drive) setLie(lie Lie) {
	if d.lie == LosesSyncs {
		d.root.walk("", func(_ string, n *node) {
			if n.deceived {
				n.tear(d.random)
				n.deceived = false
			}
		})
		d.recount()
	}
	d.lie = lie
}

func (d *drive) lieAbout(name string) Lie {
	if !strings.Contains(name, "/") {
		return Honest
	}
	return d.lie
}

// landing returns where a write meant for off goes, if anywhere.
func (f file) landing(off int64) (int64, bool) {
	if f.lie != DropsWrites && f.lie != MisplacesWrites || f.drive.random.IntN(2) == 0 {
		return off, true
	}
	block := f.drive.random.Int64N(off/disk.BlockBytes + 2)
	return block*disk.BlockBytes + off%disk.BlockBytes, f.lie == MisplacesWrites
}

// Revert gives the disk at path the contents of the one at from, under the backends
// that have it open.
func (w *World) Revert(path, from string) {
	var old *node
	w.with(from, func(d *drive) { old = d.root.clone() })
	w.with(path, func(d *drive) {
		d.root, d.relinks = old, nil
		d.recount()
	})
}
