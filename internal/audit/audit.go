// Package audit checks the records of segments, addresses and extents against each other,
// and frees a segment only when they agree that nothing uses it.
package audit

import (
	"context"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Parts are the pieces of a volume that an Auditor works on.
type Parts struct {
	Store   *metadata.Store
	Pool    *pool.Pool
	Array   *segment.Array
	Catalog *catalog.Catalog
	Space   *space.Keeper
	Commit  *commit.Committer
	Admit   *admit.Admitter
}

// Auditor keeps what is known to be wrong with the records of one volume.
type Auditor struct {
	Parts
	flaws flaws
}

// New makes the first checks of a table that has just been loaded.
func New(parts Parts) (*Auditor, error) {
	a := &Auditor{Parts: parts}
	return a, a.findFlaws(parts.Catalog.Found().Malformed)
}

// auditSliceSteps is how much an audit does before other work gets a turn.
const auditSliceSteps = 256

// Audit is one cross-check of all the records, which decides on the segments that are kept.
type Audit struct {
	auditor *Auditor
	*metadata.Audit
	// earlier are the segments that were kept when it began.
	earlier []segment.ID
}

// NewAudit starts an audit.
func (a *Auditor) NewAudit() *Audit {
	next := &Audit{auditor: a, Audit: a.Store.NewAudit(a.length, a.Admit.MayDestroy())}
	a.flaws.mu.Lock()
	defer a.flaws.mu.Unlock()
	next.earlier = slices.Collect(maps.Keys(a.flaws.kept))
	return next
}

func (a *Auditor) length(id segment.ID) (length int64, exists bool) {
	if in := a.Catalog.Info(id); in != nil {
		return in.ContentBytes(), true
	}
	return 0, false
}

// Slice takes the audit a bounded way further.
func (a *Audit) Slice(ctx context.Context) (done bool, err error) {
	for step := 0; step < auditSliceSteps && !done && err == nil; step++ {
		before := a.Mended
		if done, err = a.Step(); err == nil && a.Mended > before {
			err = a.auditor.Commit.Sync()
		}
		if err == nil {
			err = ctx.Err()
		}
	}
	a.noteMissing()
	if done && err == nil {
		a.conclude()
	}
	return done && err == nil, err
}

func (a *Audit) noteMissing() {
	f := &a.auditor.flaws
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.Copy(f.unrecorded, a.Missing)
	clear(a.Missing)
}

func (a *Audit) conclude() {
	f := &a.auditor.flaws
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, id := range a.earlier {
		if !a.Busy[id] {
			delete(f.kept, id)
		}
	}
	for id := range a.Flawed {
		f.kept[id] = true
	}
}

// AuditDue reports whether an audit could mend something that is known to be wrong.
func (a *Auditor) AuditDue() (due bool, err error) {
	err = a.Store.View(func(tx *metadata.Tx) (err error) {
		_, due, err = tx.FlawedFiles()
		return err
	})
	return due || len(a.awaitingAudit()) > 0, err
}
