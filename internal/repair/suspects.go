package repair

import (
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// maxSuspects bounds the stripes that wait to be healed. One that is turned away is
// reported again by the next read of it, or found by a scrub.
const maxSuspects = 4096

type stripeKey struct {
	segment segment.ID
	offset  int64
}

// Suspects is what has to be looked at again: stripes in which reads met damage,
// and disks that have not been swept.
type Suspects struct {
	mu      sync.Mutex
	stripes map[stripeKey]struct{}
	// swept has the opening of each disk that was swept last.
	swept map[disk.ID]*disk.Disk
	// listed has the openings that need not be listed again.
	listed  map[*disk.Disk]bool
	changes uint64
}

// NewSuspects returns an empty set.
func NewSuspects() *Suspects {
	return &Suspects{stripes: map[stripeKey]struct{}{}, swept: map[disk.ID]*disk.Disk{}, listed: map[*disk.Disk]bool{}}
}

// Add notes what a read met.
func (s *Suspects) Add(seen segment.Suspicion) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := stripeKey{seen.Segment, seen.Offset}
	if seen.Vanished != 0 {
		delete(s.swept, seen.Vanished)
		s.changes++
	} else if _, known := s.stripes[key]; !known && len(s.stripes) < maxSuspects {
		s.stripes[key] = struct{}{}
		s.changes++
	}
}

// Changes rises whenever there is something new to look at.
func (s *Suspects) Changes() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}

// AllDisks has every disk swept again.
func (s *Suspects) AllDisks() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.swept)
	clear(s.listed)
	s.changes++
}

// takeListing reports whether a disk is due to be listed, and takes it that it then is.
func (s *Suspects) takeListing(d *disk.Disk) (due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	due, s.listed[d] = !s.listed[d], true
	return due
}

func (s *Suspects) keepListings(disks []*disk.Disk) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.listed, func(d *disk.Disk, _ bool) bool { return !slices.Contains(disks, d) })
}

func (s *Suspects) list() []stripeKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.stripes))
}

func (s *Suspects) clear(key stripeKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.stripes, key)
}

func (s *Suspects) isSwept(d *disk.Disk) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swept[d.ID()] == d
}

func (s *Suspects) setSwept(id disk.ID, d *disk.Disk) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.swept[id] = d
}
