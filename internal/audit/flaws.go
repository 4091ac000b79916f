package audit

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/address"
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
	// kept has the segments whose counter, runs, references and extents were seen to disagree.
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
	var live []segment.ID
	table := a.Catalog.Snapshot()
	if err := address.EachUsage(a.records(), func(id segment.ID, u address.Usage) {
		switch {
		case u.Uncounted() < 0:
			f.kept[id] = false
		case u.LiveBytes() == 0:
			return
		case table.Get(id).Info == nil:
			f.unrecorded[id] = true
		}
		live = append(live, id)
	}); err != nil {
		return err
	}
	for s := range table.All() {
		if _, ok := slices.BinarySearch(live, s.ID); ok {
			continue
		}
		v, err := address.Vacant(a.records(), s.ID, 0)
		if err != nil {
			return err
		}
		if !v.ByCounter || !v.ByRecords {
			f.kept[s.ID] = false
		}
	}
	return nil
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
		if err := a.EachFileIn(id, whole, fn); err != nil {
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
	for _, id := range a.Unrecorded() {
		if used, _ := a.InUse(id, whole); used {
			needed++
		}
	}
	_ = a.Store.View(func(tx *metadata.Tx) error {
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
