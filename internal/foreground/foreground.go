// Package foreground is the way down for the programs that use a volume: it stores and
// reads the bytes of their files, and changes their records. When the volume is too full
// for one of their changes, it has dead space reclaimed first.
package foreground

import (
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/reclaim"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// Data is what the tree of files stands on. It is safe for concurrent use.
type Data struct {
	Pool      *pool.Pool
	Catalog   *catalog.Catalog
	Space     *space.Keeper
	Admit     *admit.Admitter
	Log       *stripelog.Log
	Scheduler *work.Scheduler
	Reclaimer *reclaim.Reclaimer
}

// BeginRead is the catalog's.
func (d *Data) BeginRead() catalog.Reading { return d.Catalog.BeginRead() }

// Read is the catalog's.
func (d *Data) Read(s metadata.Span, p []byte) error { return d.Catalog.Read(s, p) }

// Lend is the catalog's.
func (d *Data) Lend(s metadata.Span, use func([]byte)) bool { return d.Catalog.Lend(s, use) }

// Append copies p to the log, if it could be committed and there is room for it and its extents.
func (d *Data) Append(p []byte, from stripelog.Source) (stripelog.Stored, error) {
	if err := d.Admit.Check(space.Grows); err != nil {
		return stripelog.Stored{}, err
	}
	for retried := false; ; retried = true {
		if err := d.find(space.Need{Class: space.Grows, DataBytes: int64(len(p))}); err != nil {
			return stripelog.Stored{}, err
		}
		if err := d.find(d.Space.ExtentsNeed()); err != nil {
			return stripelog.Stored{}, err
		}
		stored, err := d.Log.Append(p, from)
		if retried || !disk.IsFull(err) {
			return stored, err
		}
		// The room was only just enough, and another writer, the journal or the checksums of
		// a new shard took some. Or a disk has less than it showed. So aim higher.
		d.reclaim(int64(len(p)) + d.Space.SegmentBytes())
	}
}

// Update makes one change to the records of files. fn may be run again.
func (d *Data) Update(c space.Class, fn func(*metadata.Tx) error) error {
	for {
		lacks, err := d.Admit.Try(c, fn)
		if err != nil || lacks == (space.Need{}) {
			return err
		}
		if err := d.find(lacks); err != nil {
			return err
		}
	}
}

// Fits returns an ENOSPC unless this much data fits, once dead space is reclaimed.
func (d *Data) Fits(bytes int64) error {
	if err := d.Admit.Check(space.Grows); err != nil {
		return err
	}
	return d.find(space.Need{Class: space.Grows, DataBytes: bytes})
}
