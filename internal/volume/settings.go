package volume

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/snapshot"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// current is a volume's settings. They change under the lock, and are read without it.
type current struct {
	changing sync.Mutex
	values   atomic.Pointer[settings.Values]
}

// Settings returns them as they stand.
func (v *Volume) Settings() settings.Values { return *v.settings.values.Load() }

func (v *Volume) loadSettings() error {
	var values settings.Values
	err := v.engine().View(func(tx *engine.Tx) (err error) {
		values, err = settings.Load(tx)
		return err
	})
	v.useSettings(values)
	return err
}

func (v *Volume) useSettings(values settings.Values) {
	v.settings.values.Store(&values)
	v.log.Compress(int(values.Compression), values.Compression > 0 || v.pool.Traits().Features&disk.Compression != 0)
}

// Set changes some settings durably, all of them or none.
func (v *Volume) Set(changes []report.Setting) error {
	v.settings.changing.Lock()
	defer v.settings.changing.Unlock()
	before := v.Settings()
	values := before
	for _, c := range changes {
		if err := values.Set(c.Name, c.Value); err != nil {
			return err
		}
	}
	first := values.Compression > 0 && v.pool.Traits().Features&disk.Compression == 0
	if first {
		if err := v.announce(disk.Compression); err != nil {
			return err
		}
	}
	// This is Frees so that a full volume can be told to keep fewer snapshots.
	if err := v.admit.Update(space.Frees, func(tx *metadata.Tx) error {
		if values.Store((*engine.Tx)(tx), before); before.Compression == 0 && values.Compression > 0 {
			// That calls off a rewrite without compression.
			ledger.Recoding{}.Put((*engine.Tx)(tx))
		}
		return nil
	}); err != nil {
		return err
	}
	v.useSettings(values)
	var err error
	if first {
		// The open segments have no frames.
		err = v.log.Flush()
	}
	if values.Snapshots != before.Snapshots {
		err = errors.Join(err, v.snapshots.Thin())
		v.snapshots.Tick(time.Now())
	}
	return v.planned(errors.Join(err, v.Sync()))
}

// FitsRecompress refuses a Recompress for which there is no room.
func (v *Volume) FitsRecompress() error {
	var room report.Space
	v.reclaimer.Describe(&room)
	if short := room.ContentBytes - room.StoredBytes - v.Space().FreeBytes; short > 0 && v.Settings().Compression == 0 {
		return fmt.Errorf("without compression the disks lack the space for %s of the data; delete some files, or add a disk", humanize.IBytes(uint64(short)))
	}
	return nil
}

// Recompress has all data written again that does not have the present level of compression.
func (v *Volume) Recompress() error {
	return v.planned(errors.Join(v.recode(int(v.Settings().Compression)), v.log.Flush()))
}

func (v *Volume) recode(level int) error {
	c := ledger.Recoding{Level: level}
	for s := range v.log.Census().All() {
		c.Last = max(c.Last, s.ID)
	}
	return v.admit.Update(space.Steady, func(tx *metadata.Tx) error {
		c.Put((*engine.Tx)(tx))
		return nil
	})
}

// Snapshots returns their keeper.
func (v *Volume) Snapshots() *snapshot.Keeper { return v.snapshots }

func (v *Volume) openSnapshots() (err error) {
	v.snapshots, err = snapshot.Open(snapshot.Parts{
		Volume: v.id, Store: v.store, Tree: v.tree, Admit: v.admit, Sync: v.Sync, Prefetch: v.Prefetch,
		Announce: func() error { return v.announce(disk.Snapshots) },
		Replan:   func() { _ = v.planned(nil) },
		Schedule: func() settings.Schedule { return v.Settings().Snapshots },
		Stored:   func(p address.Place) int64 { return int64(math.Round(v.catalog.StoredShare(metadata.Span(p)))) },
	})
	return err
}
