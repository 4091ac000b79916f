package delta

import (
	"sort"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// A region's references are read at once, up to maxRegionReferences, and kept within
	// referencesBytes. Past these bounds some clones travel as data.
	maxRegionReferences = 1 << 18
	referencesBytes     = 32 << 20
	referenceBytes      = 48
	// maxCandidates bounds the references that are tried for one range.
	maxCandidates = 64
)

// cloneFinder turns data into clones wherever the receiver has the bytes already: in the base, or
// earlier in the stream. That depends on nothing that was sent, so a stream can start anywhere.
type cloneFinder struct {
	Pair
	regions *cache.Cache[segment.ID, []candidate]
}

// candidate is a reference, in the order of addresses. reach is the furthest end of any up to it.
type candidate struct {
	address.Reference
	reach int64
}

func newCloneFinder(p Pair) *cloneFinder {
	return &cloneFinder{p, cache.New[segment.ID, []candidate](referencesBytes)}
}

// split calls emit with Ops that together do what a change of Data does.
func (f *cloneFinder) split(c Change, emit func(stream.Op) error) error {
	for rest := c; rest.Length > 0; {
		op, shared := rest.Op, false
		err := f.Store.View(func(tx *metadata.Tx) (err error) {
			op.Length, shared, err = address.Shared((*engine.Tx)(tx), rest.Address)
			return err
		})
		if err == nil && shared {
			op, err = f.front(op, rest.Address)
		}
		if err == nil {
			err = emit(op)
		}
		if err != nil {
			return err
		}
		rest.Offset, rest.Length = rest.Offset+op.Length, rest.Length-op.Length
		rest.Address.Offset, rest.Address.Length = rest.Address.Offset+op.Length, rest.Length
	}
	return nil
}

// front returns a clone for the front of some data, or else the data up to where one may be possible.
func (f *cloneFinder) front(data stream.Op, at address.Span) (op stream.Op, err error) {
	all, err := f.candidates(at.Segment)
	if err != nil {
		return op, err
	}
	first := sort.Search(len(all), func(i int) bool { return all[i].reach > at.Offset })
	later := sort.Search(len(all), func(i int) bool { return all[i].Address.Offset > at.Offset })
	err = f.Store.View(func(tx *metadata.Tx) error {
		op = data
		tried := map[stream.Position]bool{}
		for _, c := range all[min(first, later):later] {
			source := stream.Position{Ino: tree.Live(tree.Ino(c.File)), Offset: c.FileOffset + at.Offset - c.Address.Offset}
			if c.Address.End() <= at.Offset || tried[source] {
				continue
			}
			if tried[source] = true; len(tried) > maxCandidates {
				break
			}
			kind, length := stream.CloneBase, holds(tx, f.From, source, at)
			if length == 0 && source.Before(stream.Position{Ino: data.Ino, Offset: data.Offset}) {
				if kind, length = stream.Clone, holds(tx, f.To, source, at); source.Ino == data.Ino {
					length = min(length, data.Offset-source.Offset)
				}
			}
			if length > 0 {
				op.Kind, op.Other, op.OtherOffset, op.Length = kind, source.Ino, source.Offset, min(length, data.Length)
				return nil
			}
		}
		if later < len(all) {
			op.Length = min(op.Length, all[later].Address.Offset-at.Offset)
		}
		return nil
	})
	return op, err
}

// holds returns how much of a span a file has from a position on. A record that cannot be read
// has nothing, and a failure of the index spoils the transaction.
func holds(tx *metadata.Tx, moment history.Snapshot, p stream.Position, s address.Span) (length int64) {
	_, in, _ := tree.FileOf(tx, moment, p.Ino)
	if in.Type() != syscall.S_IFREG || !in.Void.Empty() {
		return 0
	}
	_ = tx.EachExtent(&in, metadata.Range{Start: p.Offset, End: min(p.Offset+1, in.Size)}, func(e metadata.Extent) bool {
		if e.Span.Segment == s.Segment && e.Span.Offset+p.Offset-e.FileOffset == s.Offset {
			length = min(e.End(), in.Size) - p.Offset
		}
		return false
	})
	return length
}

// candidates may be out of date. That costs nothing: a snapshot's extent always has some
// reference with its file, its offset and its address.
func (f *cloneFinder) candidates(region segment.ID) ([]candidate, error) {
	all, known := f.regions.Get(region)
	if known {
		return all, nil
	}
	var reach int64
	err := address.EachReferencePage((*engine.Store)(f.Store), region, func(refs []address.Reference) (bool, error) {
		for _, r := range refs {
			reach = max(reach, r.Address.End())
			all = append(all, candidate{r, reach})
		}
		return len(all) < maxRegionReferences, nil
	})
	if err == nil {
		f.regions.Put(region, all, cap(all)*referenceBytes)
	}
	return all, err
}
