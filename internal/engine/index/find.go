package index

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/seal"
)

// ErrUnread means that an index may well be sound, but this process could not look.
var ErrUnread = errors.New("the index could not be read")

// copyBytes of records go from one index to another at a time.
const copyBytes = 4 << 20

// Found is what a directory of indexes holds. Looking removes none of them.
type Found struct {
	// Index is the newest that is sound, and was saved at Mark. If there is none,
	// Unusable says why.
	Index    *Index
	Mark     journal.Mark
	Unusable error

	leftovers []leftover
}

// leftover is a home that is not in use.
type leftover struct {
	path string
	// useless is set if it was read and found wanting, or a later one was found sound.
	useless bool
}

// Open finds the index last saved under dir.
func Open(dir string, volume disk.VolumeID, box *seal.Box) *Found {
	f := &Found{Unusable: errors.New("there was none")}
	entries, _ := os.ReadDir(dir)
	for _, e := range slices.Backward(entries) {
		if !homeName.MatchString(e.Name()) {
			continue
		}
		left := leftover{path: filepath.Join(dir, e.Name()), useless: f.Index != nil}
		if f.Index == nil {
			inUse, err := f.read(left.path, volume, box)
			if inUse {
				continue
			}
			if left.useless = err != nil && !errors.Is(err, ErrUnread); !errors.Is(f.Unusable, ErrUnread) || err == nil {
				f.Unusable = err
			}
		}
		f.leftovers = append(f.leftovers, left)
	}
	return f
}

// read makes a home's index the one found, if it is sound. Where badger has no room to
// work, the records are copied to memory and the home is let go.
func (f *Found) read(path string, volume disk.VolumeID, box *seal.Box) (inUse bool, err error) {
	h, err := lockHome(path)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return true, nil
	}
	if err != nil {
		return false, classify(err)
	}
	cramped := needRoom(path, roomBytes) != nil
	db, err := h.reopen(cramped)
	if err != nil {
		h.unlock()
		return false, classify(err)
	}
	x := New(filepath.Dir(path), volume, box)
	x.storage.db, x.storage.rooted = db, true
	root, err := db.get(rootID, nil)
	var mark journal.Mark
	if err == nil {
		mark, err = x.parseRoot(root)
	}
	if err == nil {
		f.Mark = mark
	}
	copied := err == nil && (cramped || root[0] == inTablesVersion)
	if copied && cramped {
		x, err = x.tree.Copy(filepath.Dir(path))
	} else if copied {
		x, err = x.tree.saveCopy(filepath.Dir(path), mark)
	}
	if err != nil || copied {
		db.release()
	}
	if err == nil {
		f.Index = x
	}
	return err == nil && !copied, err
}

// classify tells a failure of the surroundings from one of the index.
func classify(err error) error {
	for _, cause := range []error{errNoRoom, os.ErrPermission, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS} {
		if errors.Is(err, cause) {
			return fmt.Errorf("%w: %w", ErrUnread, err)
		}
	}
	return err
}

// Copy returns a new index of the tree's records, to be kept under dir as for New.
func (t Tree) Copy(dir string) (*Index, error) {
	x := New("", t.index.volume, t.index.box)
	err := t.copyTo(x)
	x.storage.dir = dir
	return x, err
}

// saveCopy is Copy and Save, without holding all the pages in memory.
func (t Tree) saveCopy(dir string, mark journal.Mark) (*Index, error) {
	x := New(dir, t.index.volume, t.index.box)
	if err := t.copyTo(x); err != nil {
		return nil, errors.Join(err, x.Close())
	}
	x.Save(mark)
	return x, nil
}

func (t Tree) copyTo(x *Index) error {
	var changes []journal.Change
	size := 0
	err := t.Each(func(c journal.Change) (err error) {
		if changes, size = append(changes, c), size+c.Bytes(); size >= copyBytes {
			err = x.Apply(changes)
			x.Release()
			changes, size = nil, 0
		}
		return err
	})
	if err != nil {
		return err
	}
	return x.Apply(changes)
}

// RemoveLeftovers removes the leftovers that a successor has made unnecessary. One that may be
// sound stays until that is saved, and noted says that its mark is in the Reach.
func (f *Found) RemoveLeftovers(successor *Index, noted bool) {
	f.leftovers = slices.DeleteFunc(f.leftovers, func(left leftover) bool {
		reasons := []gate.Reason{
			gate.Copy.Says("its successor is saved", successor.Saved()),
			gate.Record.Says("it is noted how far the volume has come", noted),
		}
		if left.useless {
			reasons = []gate.Reason{
				gate.Copy.Says("its successor has the records", successor.tree.bytes > 0),
				gate.Medium.Says("it is damaged, another volume's or superseded", left.useless),
			}
		}
		permit, refusal := gate.Ask(left.path, reasons...)
		if refusal != nil {
			return false
		}
		if h, err := lockHome(left.path); err == nil {
			h.remove(permit)
		}
		return true
	})
}
