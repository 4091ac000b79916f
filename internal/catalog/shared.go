package catalog

import (
	"hash/maphash"
	"slices"
	"unique"

	"github.com/msrfs/msrfs/internal/segment"
)

// maxSharedLists bounds the lists of each kind that are remembered for sharing.
const maxSharedLists = 4096

// sharedParts keeps the table small. Most of a record is its list of shards, and most
// segments have the same lists as many others. No record in the table is ever changed, so
// they can all point to one copy.
type sharedParts struct {
	shards sharedLists[segment.Shard]
	series sharedLists[segment.Series]
}

// share has a record that nobody else has seen yet use the common copies.
func (p *sharedParts) share(in *segment.Info) *segment.Info {
	in.Shards, in.Series = p.shards.like(in.Shards), p.series.like(in.Series)
	in.Code.Family = unique.Make(in.Code.Family).Value()
	return in
}

// copyOf is share for a record that others may be reading.
func (p *sharedParts) copyOf(in *segment.Info) *segment.Info { return p.share(in.Clone()) }

type sharedLists[T comparable] struct {
	seed   maphash.Seed
	byHash map[uint64][]T
}

// like returns a list that is equal to this one.
func (s *sharedLists[T]) like(list []T) []T {
	if s.byHash == nil || len(s.byHash) == maxSharedLists {
		s.seed, s.byHash = maphash.MakeSeed(), map[uint64][]T{}
	}
	var hash uint64
	for _, item := range list {
		hash = 31*hash + maphash.Comparable(s.seed, item)
	}
	if known, ok := s.byHash[hash]; ok && slices.Equal(known, list) {
		return known
	}
	list = slices.Clip(list)
	s.byHash[hash] = list
	return list
}
