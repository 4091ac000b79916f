package index

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// After a crash every block is checked. A small index is checked before it opens, and a
// large one while it serves. A marker file then keeps the duty across an unmount.
const (
	quickCheckBytes = 32 << 20
	uncheckedName   = "UNCHECKED"

	tableSuffix = ".sst"
	logSuffix   = ".mem"
	// tablesAtOnce have their ends read, which is all waiting on a cold device.
	tablesAtOnce = 8
)

// reopen opens the database, if cramped only to read it.
func (h *home) reopen(cramped bool) (*database, error) {
	entries, err := os.ReadDir(h.path)
	if err != nil {
		return nil, err
	}
	unclean := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) == logSuffix })
	suspect := unclean || slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == uncheckedName })
	later := suspect && !cramped && h.tableBytesNow() > quickCheckBytes && os.WriteFile(h.uncheckedPath(), nil, 0o600) == nil
	mode := resting
	if cramped && unclean {
		err = needRoom(h.path, recoveryBytes)
	} else if cramped {
		mode = reading
	}
	if err == nil {
		err = h.tidy(entries, suspect && !later)
	}
	if err != nil {
		return nil, err
	}
	if suspect && !later {
		h.noteChecked()
	}
	db, err := openDatabase(h, mode)
	if err == nil && later {
		db.startChecking()
	}
	return db, err
}

func (h *home) uncheckedPath() string { return filepath.Join(h.path, uncheckedName) }

func (h *home) noteChecked() {
	_ = os.Remove(h.uncheckedPath()) // if it stays, the blocks are checked once more
}

func (h *home) tableBytesNow() (total int64) {
	entries, _ := os.ReadDir(h.path) // badger fails on a directory that cannot be read
	for _, e := range entries {
		if info, err := e.Info(); err == nil && filepath.Ext(e.Name()) == tableSuffix {
			total += info.Size()
		}
	}
	return total
}

// tidy takes away the files that would stop badger from opening, or crash it where no
// one can recover. If one of them was needed, badger then fails cleanly.
func (h *home) tidy(entries []fs.DirEntry, everyBlock bool) error {
	var group errgroup.Group
	group.SetLimit(tablesAtOnce)
	for _, e := range entries {
		group.Go(func() error { return tidyFile(filepath.Join(h.path, e.Name()), everyBlock) })
	}
	return group.Wait()
}

func tidyFile(path string, everyBlock bool) error {
	switch ext := filepath.Ext(path); {
	case ext == tableSuffix:
		check := checkTableEnds
		if everyBlock {
			check = checkTable
		}
		err := check(path)
		if err != nil && !errors.Is(classify(err), ErrUnread) {
			return os.Rename(path, path+".bad")
		}
		return err
	case ext == logSuffix:
		if info, err := os.Stat(path); err == nil && info.Size() == 0 {
			return os.Remove(path)
		}
	case ext == ".vlog" || filepath.Base(path) == "DISCARD":
		return os.Remove(path) // the value log is unused
	}
	return nil
}

// checkTableEnds reads what badger does to open a table.
func checkTableEnds(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	data, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(data) }()
	_ = unix.Madvise(data, unix.MADV_RANDOM) // or the kernel reads much of the table with each page
	return survive(func() error {
		_, err := table.OpenInMemoryTable(data, 0, &table.Options{ChkMode: checksumMode})
		return err
	})
}

// checkTable reads every block. It maps nothing, since it can run beside a trim.
func checkTable(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return survive(func() error {
		t, err := table.OpenInMemoryTable(data, 0, &table.Options{ChkMode: checksumMode})
		if err != nil {
			return err
		}
		return t.VerifyChecksum()
	})
}
