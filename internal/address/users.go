package address

import (
	"cmp"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// EachUser calls fn, until it returns false, with the references to bytes that lie in some ranges
// of a segment. It works a page at a time, outside any transaction.
func EachUser(s *engine.Store, id segment.ID, ranges []segment.Range, fn func(Reference) (more bool)) error {
	wanted := map[segment.ID][]Span{}
	want := func(p Piece) {
		for _, r := range ranges {
			if part, ok := p.Within(r); ok {
				wanted[p.Address.Segment] = append(wanted[p.Address.Segment], part.Address)
			}
		}
	}
	if err := eachAtHome(s, id, want); err != nil {
		return err
	}
	if err := s.EachPage(prefix(fields.Place, id), func(page []engine.Record) (bool, error) {
		for _, r := range page {
			if p, malformed := decodePlace(r.Key, r.Value); malformed == nil && !p.isHome() {
				want(p)
			}
		}
		return true, nil
	}); err != nil {
		return err
	}
	for _, region := range slices.Sorted(maps.Keys(wanted)) {
		if more, err := eachReferenceTo(s, wanted[region], fn); err != nil || !more {
			return err
		}
	}
	return nil
}

// eachAtHome calls fn with the addresses of a region that no sound run leads away from home.
func eachAtHome(s *engine.Store, region segment.ID, fn func(Piece)) error {
	var at int64
	err := s.EachPage(prefix(fields.Run, region), func(page []engine.Record) (bool, error) {
		for _, record := range page {
			if r, malformed := decodeRun(record.Key, record.Value); malformed == nil && !r.isHome() {
				fn(atHome(between(region, at, max(at, r.Address.Offset))))
				at = r.Address.End()
			}
		}
		return true, nil
	})
	fn(atHome(onward(region, at)))
	return err
}

// eachReferenceTo calls fn with the references that overlap any of some spans of one region.
func eachReferenceTo(s *engine.Store, spans []Span, fn func(Reference) bool) (more bool, err error) {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Offset, b.Offset) })
	more = true
	err = EachReferencePage(s, spans[0].Segment, func(refs []Reference) (bool, error) {
		for _, r := range refs {
			for len(spans) > 0 && spans[0].End() <= r.Address.Offset {
				spans = spans[1:]
			}
			if len(spans) > 0 && spans[0].Offset < r.Address.End() {
				more = more && fn(r)
			}
		}
		return more && len(spans) > 0, nil
	})
	return more, err
}
