package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/msrfs/msrfs/internal/gate"
)

const (
	// A transaction holds 15% of a memtable, which has to fit the largest page.
	memtableBytes = 4 << 20
	maxValueBytes = 600 << 10
	checksumMode  = options.OnBlockRead
	// destroyWait bounds the wait for a badger that damage has wedged.
	destroyWait = 5 * time.Second
	// closeWait bounds that for one whose writes fail, since it tries them for ever.
	closeWait = 15 * time.Second
)

// database is badger, kept from the things that make it end the process: writing
// to a full filesystem, and working on files that were changed under it.
type database struct {
	badger *badger.DB
	home   *home
	// crashed is set once badger has panicked, and may hold its own locks.
	crashed atomic.Bool
	// failed is the write error after which nothing more is written.
	failed error
}

// value is a page or the root. Nil bytes delete it.
type value struct {
	id    uint64
	bytes []byte
}

func keyOf(id uint64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 8), id) }

var errCrashed = errors.New("badger crashed on its files")

// survive turns a panic, or a fault in a mapped file, into an error.
func survive(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %.80q", errCrashed, fmt.Sprint(r))
		}
	}()
	return fn()
}

func (d *database) call(fn func() error) error {
	if d.crashed.Load() {
		return errCrashed
	}
	err := survive(fn)
	if errors.Is(err, errCrashed) {
		d.crashed.Store(true)
	}
	return err
}

// use is what a database is opened for.
type use int

const (
	writing use = iota
	// recovering writes no more than it takes to read after a crash.
	recovering
	reading
)

func openDatabase(h *home, mode use) (*database, error) {
	o := badger.DefaultOptions(h.path).WithLogger(nil).WithMetricsEnabled(false)
	o.SyncWrites = true
	o.BypassLockGuard = true // the home is locked
	o.DetectConflicts = false
	o.ChecksumVerificationMode = checksumMode
	o.Compression, o.BlockCacheSize = options.None, 0 // pages come compressed, and have their own cache
	o.MemTableSize, o.NumMemtables = memtableBytes, 1
	o.ValueThreshold, o.ValueLogFileSize = maxValueBytes, 1<<20 // the value log stays empty
	// Badger pools eight table builders. These sizes keep each to 6 MiB.
	o.BaseTableSize, o.TableSizeMultiplier, o.BlockSize = 1<<20, 1, 16<<10
	o.NumCompactors, o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 2, 3, 8
	if o.ReadOnly = mode == reading; mode != writing {
		o.NumCompactors, o.NumLevelZeroTablesStall = 0, math.MaxInt32
	}
	d := &database{home: h}
	err := d.call(func() (err error) {
		d.badger, err = badger.Open(o)
		return err
	})
	if errors.Is(classify(err), ErrUnread) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("badger cannot open it: %.200q", err.Error())
	}
	return d, nil
}

func (d *database) get(id uint64) (p []byte, err error) {
	err = d.call(func() error {
		return d.badger.View(func(txn *badger.Txn) error {
			item, err := txn.Get(keyOf(id))
			if err == nil {
				p, err = item.ValueCopy(nil)
			}
			return err
		})
	})
	return p, err
}

// write stores the values in order, each transaction synced before the next.
func (d *database) write(values []value) error {
	for len(values) > 0 {
		if err := d.writable(); err != nil {
			return err
		}
		d.failed = d.call(func() error {
			txn := d.badger.NewTransaction(true)
			defer txn.Discard()
			for first := true; len(values) > 0; first, values = false, values[1:] {
				var err error
				if v := values[0]; v.bytes == nil {
					err = txn.Delete(keyOf(v.id))
				} else {
					err = txn.Set(keyOf(v.id), v.bytes)
				}
				if errors.Is(err, badger.ErrTxnTooBig) && !first {
					break
				}
				if err != nil {
					return err
				}
			}
			return txn.Commit()
		})
		if d.failed != nil {
			return d.failed
		}
	}
	return nil
}

func (d *database) writable() error {
	if d.failed != nil {
		return d.failed
	}
	if err := d.check(); err != nil {
		return err
	}
	return needRoom(d.home.path, roomBytes+d.home.tableBytes())
}

func (d *database) check() error {
	defer limitResident(d.home.path)
	return d.call(func() error { return d.home.check(d.badger.Tables) })
}

// close leaves badger as it is if closing, which writes a table, is not safe.
// All that it holds is in its synced log.
func (d *database) close() error {
	defer d.home.unlock()
	if d.writable() == nil {
		return bounded(closeWait, func() error { return d.call(d.badger.Close) })
	}
	return nil
}

// release lets go of a database that nothing was written to.
func (d *database) release() {
	_ = bounded(destroyWait, d.badger.Close)
	d.home.unlock()
}

// destroy empties badger first, which leaves it nothing to flush or compact as
// it closes. Errors do not matter to a database that is being removed.
func (d *database) destroy(permit gate.Permit) error {
	_ = bounded(destroyWait, func() error {
		_ = os.Mkdir(d.home.path, 0o700)
		_ = d.badger.DropAll()
		return d.badger.Close()
	})
	d.home.remove(permit)
	return nil
}

// bounded runs the last call of a badger, which damage or a failing write may wedge.
func bounded(wait time.Duration, last func() error) error {
	done := make(chan error, 1)
	go func() { done <- survive(last) }()
	select {
	case err := <-done:
		return err
	case <-time.After(wait):
		return fmt.Errorf("badger did not close within %v", wait)
	}
}
