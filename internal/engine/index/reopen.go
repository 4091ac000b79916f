package index

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

const (
	tableSuffix = ".sst"
	logSuffix   = ".mem"
	// filesAtOnce have their ends read, which is all waiting on a cold device.
	filesAtOnce = 8
)

// reopen opens the database, if cramped only to read it.
func (h *home) reopen(cramped bool) (*database, error) {
	entries, err := os.ReadDir(h.path)
	if err != nil {
		return nil, err
	}
	unclean := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) == logSuffix })
	mode := writing
	if cramped && unclean {
		err = needRoom(h.path, recoveryBytes)
	} else if cramped {
		mode = reading
	}
	if err == nil {
		err = h.tidy()
	}
	if err != nil {
		return nil, err
	}
	return openDatabase(h, mode)
}

// tidy takes away the files that would stop badger from opening, or crash it where no
// one can recover. If one of them was needed, badger then fails cleanly.
func (h *home) tidy() error {
	entries, err := os.ReadDir(h.path)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(filesAtOnce)
	for _, e := range entries {
		group.Go(func() error { return h.tidyFile(filepath.Join(h.path, e.Name())) })
	}
	return group.Wait()
}

func (h *home) tidyFile(path string) error {
	switch ext := filepath.Ext(path); {
	case ext == tableSuffix:
		err := checkTableEnds(path)
		if err != nil && !errors.Is(classify(err), ErrUnread) {
			return os.Rename(path, path+".bad")
		}
		return err
	case ext == logSuffix || ext == valueSuffix:
		return removeIfEmpty(path)
	case filepath.Base(path) == countsName:
		_, err := h.deadBytes()
		if errors.Is(err, errBadCounts) {
			return os.Remove(path)
		}
		return err
	}
	return nil
}

// removeIfEmpty finds out by reading the start, as badger is about to. Its fault
// would have the kernel read far more.
func removeIfEmpty(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if _, err = f.Read(make([]byte, 1)); errors.Is(err, io.EOF) {
		return os.Remove(path)
	}
	return err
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

// checkTable reads every block.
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
