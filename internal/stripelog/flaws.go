package stripelog

import (
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// flaws is what the log knows to be wrong with the records of its segments.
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
func (l *Log) findFlaws(malformed []segment.ID) error {
	f := &l.flaws
	f.unrecorded, f.kept = map[segment.ID]bool{}, map[segment.ID]bool{}
	for _, id := range malformed {
		f.unrecorded[id] = true
	}
	counted := map[segment.ID]bool{}
	if err := l.store.EachUsage(func(id segment.ID, u metadata.Usage) {
		if counted[id] = u.Bytes > 0; l.segments[id] == nil {
			f.unrecorded[id] = true
		}
	}); err != nil {
		return err
	}
	return l.store.View(func(tx *metadata.Tx) error {
		for id := range l.segments {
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
func (l *Log) Unrecorded() []segment.ID {
	l.flaws.mu.Lock()
	defer l.flaws.mu.Unlock()
	return slices.Sorted(maps.Keys(l.flaws.unrecorded))
}
