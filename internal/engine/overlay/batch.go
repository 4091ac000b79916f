package overlay

import (
	"bytes"
	"slices"

	"github.com/msrfs/msrfs/internal/journal"
)

// Batch is a set of changes, in which the last one to a key wins. The zero Batch
// is empty.
type Batch struct {
	changes []journal.Change
	at      map[string]int
	bytes   int
	// last is the number of the newest overlay batch in it.
	last uint64
}

// Add puts a change in the batch.
func (b *Batch) Add(c journal.Change) {
	b.bytes += cost(c)
	if i, ok := b.at[string(c.Key)]; ok {
		b.bytes -= cost(b.changes[i])
		b.changes[i] = c
		return
	}
	if b.at == nil {
		b.at = map[string]int{}
	}
	b.at[string(c.Key)] = len(b.changes)
	b.changes = append(b.changes, c)
}

// Absorb moves a later batch into b.
func (b *Batch) Absorb(later *Batch) {
	last := max(b.last, later.last)
	if len(b.changes) == 0 {
		*b = *later
	} else {
		for _, c := range later.changes {
			b.Add(c)
		}
	}
	b.last, *later = last, Batch{}
}

// Bytes is the memory that the batch takes, and more than its encoding does.
func (b *Batch) Bytes() int { return b.bytes }

// Sorted returns the changes in the order of their keys.
func (b *Batch) Sorted() []journal.Change {
	sorted := slices.Clone(b.changes)
	slices.SortFunc(sorted, func(x, y journal.Change) int { return bytes.Compare(x.Key, y.Key) })
	return sorted
}
