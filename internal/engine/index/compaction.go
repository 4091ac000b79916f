package index

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

// Badger's compactors wake forty times a second, which is most of what an idle mount
// would cost, and only closing it stops them. So it is opened without them, which is safe
// to read and write. It is opened again with them once new tables have piled up, and again
// without when nothing has happened for a while. Readers wait for that.
//
// A bad block can make badger panic. In a read that is survived, but in a compaction it
// ends the process, and would again at each mount. So after a crash no compaction runs
// until every block has been checked.
const (
	wakeTables = 4
	restAfter  = 15 * time.Second
)

// checking is a check of every block that runs beside the database's use.
type checking struct {
	stop context.CancelFunc
	done chan struct{}
	// damage is set before done is closed.
	damage error
}

func (d *database) startChecking() {
	ctx, stop := context.WithCancel(context.Background())
	c := &checking{stop: stop, done: make(chan struct{})}
	var tables []badger.TableInfo
	c.damage = d.use(func(db *badger.DB) error {
		tables = db.Tables()
		return nil
	})
	d.checking = c
	go func() {
		defer close(c.done)
		for _, t := range tables {
			if err := cmp.Or(ctx.Err(), checkTable(table.NewFilename(t.ID, d.home.path))); err != nil {
				c.damage = fmt.Errorf("%s: %.200q", table.IDToFilename(t.ID), err.Error())
				return
			}
		}
	}()
}

// collectCheck takes the outcome of the check of every block, if that has ended.
func (d *database) collectCheck() error {
	if d.checking == nil {
		return nil
	}
	select {
	case <-d.checking.done:
	default:
		return nil
	}
	damage := d.checking.damage
	if damage == nil {
		d.home.noteChecked()
		d.checking = nil
	}
	return damage
}

// wakeIfDue needs the database to be writable.
func (d *database) wakeIfDue() error {
	if err := d.collectCheck(); err != nil || d.checking != nil || d.mode != resting {
		return err
	}
	var piled int
	err := d.use(func(db *badger.DB) error {
		piled = db.Levels()[0].NumTables
		return nil
	})
	if err != nil || piled < wakeTables {
		return err
	}
	return d.restart(compacting)
}

func (d *database) restIfDue() error {
	if d.mode == compacting && time.Since(d.stirred) >= restAfter && d.writable() == nil {
		return d.restart(resting)
	}
	return nil
}

// restart leaves the database damaged if it fails.
func (d *database) restart(mode purpose) error {
	d.life.Lock()
	defer d.life.Unlock()
	old := d.badger
	d.badger = nil
	err := bounded(closeWait, old.Close)
	var entries []os.DirEntry
	if err == nil {
		entries, err = os.ReadDir(d.home.path)
	}
	if err == nil {
		err = d.home.tidy(entries, false)
	}
	if err == nil {
		err = d.open(mode)
	}
	if err != nil {
		d.crashed.Store(true)
	} else if mode == compacting {
		d.watchResident()
	}
	return err
}
