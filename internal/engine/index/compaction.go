package index

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

// Badger runs without its compactors. They wake forty times a second, which is most of what
// an idle mount would cost, and a bad block makes them end the process. The writer does their
// work instead, in two steps. It merges the tables, having checked every block, and so badger
// learns how much of each value file is dead. It then collects the files that have most, which
// copies their live pages to the newest. Each step is due at a share of the index's size, so
// what a change costs does not grow with it.
const (
	// A merge is due once this share of the value files has been written or deleted, or
	// once so many mounts have each left a table.
	mergeOneIn, minMergeBytes = 2, 32 << 20
	mergeTables               = 8
	// Collecting is due while this share of them is dead, or short mounts have left so many
	// small ones.
	deadOneIn, minDeadBytes = 2, 8 << 20
	smallValueFiles         = 64
	// collectAtOnce bounds the files of one call.
	collectAtOnce = 16
)

// compact does what is due. It fails only for damage, since a write reports all else.
func (d *database) compact() error {
	if err := d.freeSpace(); err != nil || d.placesKnown {
		return err
	}
	d.placesKnown = true
	return d.use(func(db *badger.DB) error {
		d.places.learn(db)
		return nil
	})
}

func (d *database) freeSpace() error {
	if !d.compactionMayBeDue || !d.mayCompact() {
		return nil
	}
	if err := d.mergeIfDue(); err != nil {
		return err
	}
	for range collectAtOnce {
		if collected, err := d.collectIfDue(); !collected {
			d.compactionMayBeDue = false
			return err
		}
	}
	return nil
}

func (d *database) mayCompact() bool { return d.writable() == nil }

func (d *database) mergeIfDue() error {
	var unmerged int
	if err := d.use(func(db *badger.DB) error {
		unmerged = db.Levels()[0].NumTables
		return nil
	}); err != nil {
		return err
	}
	if unmerged < mergeTables && d.churnBytes < max(minMergeBytes, d.home.seen.valueBytes/mergeOneIn) {
		return nil
	}
	// Large pages take little of a memtable, and only closing badger makes that a table.
	if unmerged == 0 {
		if err := d.restart(); err != nil {
			return err
		}
	}
	if _, err := d.home.deadBytes(); err != nil {
		return err
	}
	d.churnBytes, d.placesKnown = 0, false
	return d.rearrange(func(db *badger.DB) error {
		for _, t := range db.Tables() {
			if err := checkTable(table.NewFilename(t.ID, d.home.path)); err != nil {
				return fmt.Errorf("%s: %.200q", table.IDToFilename(t.ID), err.Error())
			}
		}
		db.SetDiscardTs(d.version)
		return db.Flatten(1)
	})
}

func (d *database) collectIfDue() (collected bool, err error) {
	if !d.mayCompact() {
		return false, nil
	}
	seen := &d.home.seen
	dead, err := d.home.deadBytes()
	crowded := int64(len(seen.valueFiles)) > smallValueFiles+2*seen.valueBytes/valueFileBytes
	if err != nil || !crowded && dead < max(minDeadBytes, seen.valueBytes/deadOneIn) {
		return false, err
	}
	err = d.rearrange(func(db *badger.DB) error { return db.RunValueLogGC(math.SmallestNonzeroFloat64) })
	if errors.Is(err, badger.ErrNoRewrite) {
		return false, nil
	}
	return err == nil, err
}

// rearrange runs a call in which badger may remove files.
func (d *database) rearrange(fn func(*badger.DB) error) error {
	err := d.use(fn)
	d.home.forgetRemoved()
	d.values.closeExcept(d.home.seen.valueFiles)
	d.home.unmapValues()
	return err
}

// restart leaves the database damaged if it fails. Readers wait for it.
func (d *database) restart() error {
	d.life.Lock()
	defer d.life.Unlock()
	old := d.badger
	d.badger = nil
	err := bounded(closeWait, old.Close)
	if err == nil {
		err = d.home.tidy()
	}
	if err == nil {
		err = d.open(writing)
	}
	if err != nil {
		d.crashed.Store(true)
	}
	return err
}

// Badger keeps its counts of dead bytes in a mapped file of at least this size.
const (
	countsName  = "DISCARD"
	countsBytes = 1 << 20
)

var errBadCounts = errors.New("its counts of dead bytes are malformed")

// deadBytes is what merges have found dead in the value files. It fails for counts
// on which badger would crash, or loop for ever.
func (h *home) deadBytes() (total int64, err error) {
	f, err := os.OpenFile(filepath.Join(h.path, countsName), os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	defer func() { _ = f.Close() }()
	if info, err := f.Stat(); err != nil || info.Size() < countsBytes {
		return 0, errors.Join(errBadCounts, err)
	}
	err = eachCount(bufio.NewReader(f), func(file uint32, dead int64) {
		if _, ok := h.seen.valueFiles[valueFileName(file)]; ok {
			total += dead
		}
	})
	return total, err
}

// eachCount reads pairs of a file's number and its dead bytes, which rise and end with a zero.
func eachCount(r io.Reader, fn func(file uint32, dead int64)) error {
	var pair [16]byte
	for last := uint64(0); ; {
		if _, err := io.ReadFull(r, pair[:]); err != nil {
			return errors.Join(errBadCounts, err)
		}
		file, dead := binary.BigEndian.Uint64(pair[:]), binary.BigEndian.Uint64(pair[8:])
		if file == 0 {
			return nil
		}
		if file <= last || file > math.MaxUint32 || dead > math.MaxUint32 {
			return errBadCounts
		}
		fn(uint32(file), int64(dead))
		last = file
	}
}
