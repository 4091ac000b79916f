package stripelog

import (
	"context"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// auditSliceSteps is how much an audit does before other work gets a turn.
const auditSliceSteps = 256

// Audit is one cross-check of all the records, which settles the segments that are kept.
type Audit struct {
	log *Log
	*metadata.Audit
	// earlier are the segments that were kept when it began.
	earlier []segment.ID
}

// NewAudit starts an audit.
func (l *Log) NewAudit() *Audit {
	a := &Audit{log: l, Audit: l.store.NewAudit(l.holds, l.MayDestroy())}
	l.flaws.mu.Lock()
	defer l.flaws.mu.Unlock()
	a.earlier = slices.Collect(maps.Keys(l.flaws.kept))
	return a
}

// holds reports whether an extent that exists lies within a segment, and notes a segment
// that has no record.
func (l *Log) holds(s metadata.Span) bool {
	in := l.Info(s.Segment)
	if in == nil {
		l.flaws.mu.Lock()
		defer l.flaws.mu.Unlock()
		l.flaws.unrecorded[s.Segment] = true
	}
	return in == nil || s.Offset+s.Length <= in.Length
}

// Slice takes the audit a bounded way further.
func (a *Audit) Slice(ctx context.Context) (done bool, err error) {
	for step := 0; step < auditSliceSteps && !done && err == nil; step++ {
		before := a.Mended
		if done, err = a.Step(); err == nil && a.Mended > before {
			err = a.log.Sync()
		}
		if err == nil {
			err = ctx.Err()
		}
	}
	if done && err == nil {
		a.conclude()
	}
	return done && err == nil, err
}

func (a *Audit) conclude() {
	f := &a.log.flaws
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, id := range a.earlier {
		if !a.Uncounted[id] {
			delete(f.kept, id)
		}
	}
	for id := range a.Unsettled {
		f.kept[id] = true
	}
}

// AuditDue reports whether an audit could settle something that is known to be wrong.
func (l *Log) AuditDue() (due bool, err error) {
	err = l.store.View(func(tx *metadata.Tx) (err error) {
		_, due, err = tx.FlawedFiles()
		return err
	})
	return due || len(l.awaitingAudit()) > 0, err
}
