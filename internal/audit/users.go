package audit

import (
	"math"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// whole is all the bytes of any segment.
var whole = []segment.Range{{End: math.MaxInt64}}

func (a *Auditor) records() *engine.Store { return (*engine.Store)(a.Store) }

// EachFileIn calls fn, perhaps more than once, with the files that use any of some ranges
// of a segment.
func (a *Auditor) EachFileIn(id segment.ID, ranges []segment.Range, fn func(metadata.Ino)) error {
	return address.EachUser(a.records(), id, ranges, func(r address.Reference) bool {
		fn(metadata.Ino(r.File))
		return true
	})
}

// InUse reports whether some file uses any of some ranges of a segment.
func (a *Auditor) InUse(id segment.ID, ranges []segment.Range) (used bool, err error) {
	err = address.EachUser(a.records(), id, ranges, func(address.Reference) bool {
		used = true
		return false
	})
	return used, err
}

// Accounts reports whether all that files use of a segment lies in its stripes, or in what
// the journal has of its tail. The record of one that is being written is this mount's own.
func (a *Auditor) Accounts(in *segment.Info) bool {
	if a.Catalog.Finished(in.ID) == nil {
		return true
	}
	beyond := []segment.Range{{Start: in.Length, End: math.MaxInt64}}
	for _, r := range in.Lost {
		if r.End > in.StripedBytes() {
			beyond = append(beyond, r)
		}
	}
	used, err := a.InUse(in.ID, a.Catalog.ContentIn(in, segment.Merged(beyond)))
	return err == nil && !used
}
