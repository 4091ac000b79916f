package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"sync"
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
// Any goroutine may call get. The rest is for the one that writes.
type database struct {
	home *home
	// life is held to read while badger is in use, and to write while it is closed or
	// opened. badger is nil once it has been closed.
	life   sync.RWMutex
	badger *badger.DB
	mode   purpose
	// stirred is when the database was last written to, or its files were seen to change.
	stirred time.Time
	// checking is not nil while compaction waits for it.
	checking  *checking
	residence residence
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

func (d *database) use(fn func(*badger.DB) error) error {
	d.life.RLock()
	defer d.life.RUnlock()
	switch {
	case d.crashed.Load():
		return errCrashed
	case d.badger == nil:
		return badger.ErrDBClosed
	}
	err := survive(func() error { return fn(d.badger) })
	if errors.Is(err, errCrashed) {
		d.crashed.Store(true)
	}
	return err
}

// purpose is what a database is opened for.
type purpose int

const (
	compacting purpose = iota
	// resting writes no more than it is given, or than it takes to read after a crash.
	resting
	reading
)

// tableBytesFor sizes the new tables of an index. Each table is an open file, a mapping and
// two reads at a mount, but badger pools eight builders that take twice a table's size.
func tableBytesFor(indexBytes int64) int64 { return min(max(4<<20, indexBytes/256), 8<<20) }

func openDatabase(h *home, mode purpose) (*database, error) {
	d := &database{home: h}
	if err := d.open(mode); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *database) open(mode purpose) error {
	o := badger.DefaultOptions(d.home.path).WithLogger(nil).WithMetricsEnabled(false)
	o.SyncWrites = true
	o.BypassLockGuard = true // the home is locked
	o.DetectConflicts = false
	o.ChecksumVerificationMode = checksumMode
	o.Compression, o.BlockCacheSize = options.None, 0 // pages come compressed, and have their own cache
	o.MemTableSize, o.NumMemtables = memtableBytes, 1
	o.ValueThreshold, o.ValueLogFileSize = maxValueBytes, 1<<20 // the value log stays empty
	// Page ids only rise, so tables seldom merge, and a multiplier would not make them grow.
	o.BaseTableSize, o.TableSizeMultiplier, o.BlockSize = tableBytesFor(d.home.tableBytesNow()), 1, 16<<10
	o.NumCompactors, o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 2, wakeTables-1, 3*wakeTables
	if o.ReadOnly = mode == reading; mode != compacting {
		o.NumCompactors, o.NumLevelZeroTablesStall = 0, math.MaxInt32
	}
	d.mode, d.stirred = mode, time.Now()
	err := survive(func() (err error) {
		d.badger, err = badger.Open(o)
		return err
	})
	if err != nil && !errors.Is(classify(err), ErrUnread) {
		return fmt.Errorf("badger cannot open it: %.200q", err.Error())
	}
	return err
}

func (d *database) get(id uint64) (p []byte, err error) {
	if d.residence.reads.Add(1)%readsPerLook == 0 {
		d.limitResident()
	}
	err = d.use(func(db *badger.DB) error {
		return db.View(func(txn *badger.Txn) error {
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
	defer d.limitResident()
	for ready := d.writable; len(values) > 0; ready = d.needRoom {
		if err := ready(); err != nil {
			return err
		}
		if err := d.wakeIfDue(); err != nil {
			return err
		}
		d.failed = d.use(func(db *badger.DB) error {
			txn := db.NewTransaction(true)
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

// writable looks at every file, since a write can start a compaction of any.
func (d *database) writable() error {
	if d.failed != nil {
		return d.failed
	}
	if err := d.checkFiles(); err != nil {
		return err
	}
	return d.needRoom()
}

// needRoom allows for a compaction that rewrites every table.
func (d *database) needRoom() error { return needRoom(d.home.path, roomBytes+d.home.seen.tableBytes) }

func (d *database) checkFiles() error {
	d.stirred = time.Now()
	err := d.use(func(db *badger.DB) error { return d.home.check(db.Tables) })
	if err == nil && d.mode == compacting && d.home.seen.tableBytes > residentBytes/4 {
		d.watchResident()
	}
	return err
}

// check costs the same at any size, unless something has changed.
func (d *database) check() error {
	if d.crashed.Load() || !d.home.glance() {
		if err := d.checkFiles(); err != nil {
			return err
		}
	}
	if err := d.collectCheck(); err != nil {
		return err
	}
	return d.restIfDue()
}

// end waits for the readers, refuses later ones, and runs badger's last call.
func (d *database) end(wait time.Duration, last func(*badger.DB) error) error {
	if d.checking != nil {
		d.checking.stop()
	}
	return bounded(wait, func() error {
		d.life.Lock()
		db := d.badger
		d.badger = nil
		d.life.Unlock()
		if db == nil {
			return nil
		}
		return last(db)
	})
}

// close leaves badger as it is if closing, which writes a table, is not safe.
// All that it holds is in its synced log.
func (d *database) close() error {
	defer d.home.unlock()
	last := (*badger.DB).Close
	if d.writable() != nil {
		last = func(*badger.DB) error { return nil }
	}
	return d.end(closeWait, last)
}

// release lets go of a database that nothing was written to.
func (d *database) release() {
	_ = d.end(destroyWait, (*badger.DB).Close)
	d.home.unlock()
}

// destroy empties badger first, which leaves it nothing to flush or compact as
// it closes. Errors do not matter to a database that is being removed.
func (d *database) destroy(permit gate.Permit) error {
	_ = d.end(destroyWait, func(db *badger.DB) error {
		_ = os.Mkdir(d.home.path, 0o700)
		_ = db.DropAll()
		return db.Close()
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
