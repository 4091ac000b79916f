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
	memtableBytes = 4 << 20
	// A value file is finished at the first write that takes it past valueFileBytes.
	valueFileBytes = 16 << 20
	// Values under inlineBytes are in the tables. The root mostly is, so that a mount
	// which changes no record leaves no value file.
	inlineBytes  = 512
	checksumMode = options.OnBlockRead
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
	values valueFiles
	places places
	// version is that of the last write.
	version uint64
	// churnBytes were written or deleted since the last merge.
	churnBytes         int64
	compactionMayBeDue bool
	// placesKnown is set from when they are learnt until the next merge.
	placesKnown bool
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
	writing purpose = iota
	reading
)

func openDatabase(h *home, mode purpose) (*database, error) {
	d := &database{home: h, places: places{slots: slotsFor(0)}, values: valueFiles{dir: h.path, open: map[uint32]*valueFile{}}}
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
	o.ValueThreshold, o.ValueLogFileSize = inlineBytes, valueFileBytes
	o.BaseTableSize, o.TableSizeMultiplier, o.BlockSize = 1<<20, 1, 1<<10
	// A merge takes any table of the first level straight to the last.
	o.BaseLevelSize = math.MaxInt64
	o.NumCompactors, o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 0, 0, math.MaxInt32
	o.ReadOnly = mode == reading
	err := survive(func() (err error) {
		// Unless it is told the versions, badger wakes a goroutine twice for each read.
		if d.badger, err = badger.OpenManaged(o); err == nil {
			d.version = d.badger.MaxVersion()
			d.home.unmapValues()
		}
		return err
	})
	if err != nil && !errors.Is(classify(err), ErrUnread) {
		return fmt.Errorf("badger cannot open it: %.200q", err.Error())
	}
	return err
}

// write stores the values in order, each transaction synced before the next.
func (d *database) write(values []value) error {
	d.compactionMayBeDue = true
	for ready := d.writable; len(values) > 0; ready = d.needRoom {
		if err := ready(); err != nil {
			return err
		}
		if d.failed = d.use(func(db *badger.DB) (err error) {
			values, err = d.writeSome(db, values)
			return err
		}); d.failed != nil {
			return d.failed
		}
		d.home.unmapValues()
	}
	return nil
}

// writeSome commits one transaction, and returns the values that did not fit.
func (d *database) writeSome(db *badger.DB, values []value) (rest []value, err error) {
	txn := db.NewTransactionAt(d.version, true)
	defer txn.Discard()
	for size := 0; len(values) > 0 && size < spillBytes; values = values[1:] {
		v := values[0]
		if v.bytes == nil {
			err = txn.Delete(keyOf(v.id))
		} else {
			err = txn.Set(keyOf(v.id), v.bytes)
		}
		if errors.Is(err, badger.ErrTxnTooBig) {
			break
		}
		if err != nil {
			return nil, err
		}
		// A deleted page is taken to be of the usual size.
		size, d.churnBytes = size+len(v.bytes), d.churnBytes+int64(max(len(v.bytes), pageBytes/2))
	}
	d.version++
	return values, txn.CommitAt(d.version, nil)
}

// writable looks at every file, since a compaction may use any.
func (d *database) writable() error {
	if d.failed != nil {
		return d.failed
	}
	if err := d.checkFiles(); err != nil {
		return err
	}
	return d.needRoom()
}

// needRoom allows for a merge that rewrites every table.
func (d *database) needRoom() error { return needRoom(d.home.path, roomBytes+d.home.seen.tableBytes) }

func (d *database) checkFiles() error {
	return d.use(func(db *badger.DB) error { return d.home.check(db.Tables()) })
}

// check costs the same at any size, unless something has changed.
func (d *database) check() error {
	if d.crashed.Load() || !d.home.glance() {
		return d.checkFiles()
	}
	return nil
}

// end waits for the readers, refuses later ones, and runs badger's last call.
func (d *database) end(wait time.Duration, last func(*badger.DB) error) error {
	return bounded(wait, func() error {
		d.life.Lock()
		db := d.badger
		d.badger = nil
		d.life.Unlock()
		d.values.closeExcept(nil)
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
