package cache

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
)

const unit = 1000

func kept(c *Cache[int, int], keys int) (those []int) {
	for key := range keys {
		if c.entries.Contains(key) {
			those = append(those, key)
		}
	}
	return those
}

func TestTheValueUsedLongestAgoMakesWay(t *testing.T) {
	c := New[int, int](3 * unit)
	for _, key := range []int{0, 1, 2, 2} {
		c.Put(key, -key, unit-entryBytes)
	}
	c.Get(0)
	c.Put(3, -3, unit-entryBytes)
	if value, _ := c.Get(3); value != -3 || !slices.Equal(kept(c, 4), []int{0, 2, 3}) {
		t.Fatalf("got %d, and %v are kept", value, kept(c, 4))
	}
	c.Remove(0, 1)
	if c.Resize(unit); c.Bytes() != unit || !slices.Equal(kept(c, 4), []int{3}) {
		t.Fatalf("%v are kept in %d bytes", kept(c, 4), c.Bytes())
	}
}

func TestACycleJustOverTheLimitMostlyHits(t *testing.T) {
	const keys, rounds = 110, 50
	c, hits := NewCyclic[int, int](100*unit), 0
	for i := range keys * rounds {
		if _, ok := c.Get(i % keys); ok {
			hits++
		} else {
			c.Put(i%keys, 0, unit-entryBytes)
		}
	}
	if hits < keys*rounds/2 || c.Bytes() != 100*unit {
		t.Errorf("%d hits, with %d bytes kept", hits, c.Bytes())
	}
}

// sharing is a Shared with room for two values, and what it has done.
type sharing struct {
	*Shared[int, int]
	loads, releases []int
}

func newSharing() *sharing {
	s := &sharing{}
	s.Shared = NewShared[int](2*unit, func(value int) { s.releases = append(s.releases, value) })
	return s
}

func (s *sharing) use(key int, until chan struct{}) {
	_ = s.With(key, unit, func() (Loaded[int], error) {
		s.loads = append(s.loads, key)
		return Loaded[int]{Value: key, Bytes: unit}, nil
	}, func(int) error { <-until; return nil })
}

func TestAValueInUseIsLoadedOnceAndNeverReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, first, rest := newSharing(), make(chan struct{}), make(chan struct{})
		step := func(loads, releases []int) {
			t.Helper()
			if synctest.Wait(); !slices.Equal(s.loads, loads) || !slices.Equal(s.releases, releases) {
				t.Fatalf("loaded %v and released %v, want %v and %v", s.loads, s.releases, loads, releases)
			}
		}
		go s.use(1, first)
		go s.use(1, first)
		step([]int{1}, nil)
		go s.use(2, rest)
		step([]int{1, 2}, nil)
		go s.use(3, rest)
		s.Forget(func(key int) bool { return key == 2 })
		step([]int{1, 2}, nil)
		close(first)
		step([]int{1, 2, 3}, []int{1})
		close(rest)
		step([]int{1, 2, 3}, []int{1, 2})
		s.use(3, rest)
		s.Forget(func(int) bool { return true })
		step([]int{1, 2, 3}, []int{1, 2, 3})
	})
}

func TestAFailureOrAPartialValueIsNotKept(t *testing.T) {
	s, failure := newSharing(), errors.New("failure")
	for _, want := range []error{failure, nil, nil} {
		err := s.With(1, unit, func() (Loaded[int], error) { return Loaded[int]{Value: 1, Bytes: 1, Partial: true}, want }, func(int) error { return nil })
		if !errors.Is(err, want) || s.Bytes() != 0 {
			t.Fatalf("got %v, want %v, and %d bytes are kept", err, want, s.Bytes())
		}
	}
	if len(s.releases) != 2 {
		t.Errorf("released %v", s.releases)
	}
}
