package audit

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// flaws is what is known to be wrong with the records of segments.
type flaws struct {
	mu sync.Mutex
	// unrecorded has the segments whose record is malformed, or is missing although
	// files refer to them.
	unrecorded map[segment.ID]bool
	// kept has the segments whose counter, owners and extents were seen to disagree.
	// The value is set once an audit has failed to mend that.
	kept map[segment.ID]bool
}

// findFlaws makes the checks that cost no more than a look at each segment.
func (a *Auditor) findFlaws(malformed []segment.ID) error {
	f := &a.flaws
	f.unrecorded, f.kept = map[segment.ID]bool{}, map[segment.ID]bool{}
	for _, id := range malformed {
		f.unrecorded[id] = true
	}
	counted := map[segment.ID]bool{}
	if err := a.Store.EachUsage(func(id segment.ID, u metadata.Usage) {
		if counted[id] = u.Bytes > 0; a.Catalog.Info(id) == nil {
			f.unrecorded[id] = true
		}
	}); err != nil {
		return err
	}
	return a.Store.View(func(tx *metadata.Tx) error {
		for s := range a.Catalog.Snapshot().All() {
			id := s.ID
			if counted[id] {
				continue
			}
			byCounter, byOwners, err := tx.Unused(id)
			if err != nil {
				return err
			}
			if !byCounter || !byOwners {
				f.kept[id] = false
			}
		}
		return nil
	})
}

// Unrecorded lists the segments that have no usable record. Their shards are kept for
// as long as they are listed, and the files that refer to them are damaged.
func (a *Auditor) Unrecorded() []segment.ID {
	a.flaws.mu.Lock()
	defer a.flaws.mu.Unlock()
	return slices.Sorted(maps.Keys(a.flaws.unrecorded))
}

// Keep has a segment left as it is until an audit, since its records disagree.
func (a *Auditor) Keep(id segment.ID) {
	a.flaws.mu.Lock()
	defer a.flaws.mu.Unlock()
	if _, known := a.flaws.kept[id]; !known {
		a.flaws.kept[id] = false
	}
}

// Kept reports whether a segment is to be left as it is.
func (a *Auditor) Kept(id segment.ID) bool {
	a.flaws.mu.Lock()
	defer a.flaws.mu.Unlock()
	_, kept := a.flaws.kept[id]
	return kept
}

func (a *Auditor) awaitingAudit() (ids []segment.ID) {
	a.flaws.mu.Lock()
	defer a.flaws.mu.Unlock()
	for id, audited := range a.flaws.kept {
		if !audited {
			ids = append(ids, id)
		}
	}
	return ids
}

func (f *flaws) forget(id segment.ID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.unrecorded, id)
	delete(f.kept, id)
}

// EachFlawedFile calls fn, perhaps more than once, with the files that wrong or missing
// records have damaged.
func (a *Auditor) EachFlawedFile(fn func(metadata.Ino)) error {
	for _, id := range a.Unrecorded() {
		if err := a.EachFileIn(id, []segment.Range{{End: math.MaxInt64}}, fn); err != nil {
			return err
		}
	}
	return a.Store.View(func(tx *metadata.Tx) error {
		files, _, err := tx.FlawedFiles()
		for _, ino := range files {
			fn(ino)
		}
		return err
	})
}

// RecordFindings says what is wrong with the records of segments and extents.
func (a *Auditor) RecordFindings() (findings []report.Finding) {
	var needed, flawed int
	// The list of damaged files reads the same records, and reports a failure.
	_ = a.Store.View(func(tx *metadata.Tx) error {
		needed = 0
		for _, id := range a.Unrecorded() {
			if _, unowned, _ := tx.Unused(id); !unowned {
				needed++
			}
		}
		files, _, err := tx.FlawedFiles()
		flawed = len(files)
		return err
	})
	lost := func(n int, what, consequence string) {
		if n > 0 {
			findings = append(findings, report.Finding{Gravity: report.Lost, Message: fmt.Sprintf(consequence, english.Plural(n, what, ""))})
		}
	}
	lost(needed, "segment", "the journal has no usable record of %s that files refer to; the shards are kept until those files are deleted")
	lost(flawed, "file", "the records of %s contradict each other, so that reads may give wrong bytes; the data is kept until such a file is deleted")
	if ids := a.awaitingAudit(); len(ids) > 0 {
		findings = append(findings, report.Finding{
			Gravity: report.Caution,
			Message: fmt.Sprintf("the records disagree on what is in use of %s, which is kept until they are mended", english.Plural(len(ids), "segment", "")),
			Steps:   []report.Step{{Why: "To check and mend the records:", Command: []string{"scrub", report.MountPoint}}},
		})
	}
	return findings
}
