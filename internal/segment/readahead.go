package segment

import (
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	// A parcel counts as at least leastParcelBytes, which bounds their number.
	leastParcelBytes = 256 << 10
	// After this long, a parcel that is unread makes way for others, and one that is still
	// on its way is passed over if its disk is known to be slow.
	parcelPatience = 3 * time.Second
	// All parcels go once none has been read or ordered for this long.
	restTime = 30 * time.Second
)

// aheadBytes bounds what is read ahead.
func aheadBytes() int64 { return buffer.Budget() * 3 / 4 }

// parcel is part of one stripe, read before anyone asked for it. Stripes never
// change, so only a chunk that a scrub finds wrong leaves it out of date.
type parcel struct {
	segment ID
	Range
	ordered time.Time
	stuck   func() bool
	// Once ready is closed, parts has buffers of one size that run on from origin and cover
	// the range, or is nil.
	ready  chan struct{}
	origin int64
	parts  [][]byte
	// These belong to the readahead's lock. It is a user while it lists the parcel.
	users       int
	listed      bool
	unreadBytes int64
}

func (p *parcel) weight() int64 { return max(p.End-p.Start, leastParcelBytes) }

// arrives waits for the parcel, and reports whether it has its bytes.
func (p *parcel) arrives() bool {
	for {
		select {
		case <-p.ready:
			return p.parts != nil
		default:
		}
		select {
		case <-p.ready:
		case <-time.After(max(time.Until(p.ordered.Add(parcelPatience)), parcelPatience/16)):
			if p.stuck() {
				return false
			}
		}
	}
}

// from returns the bytes that lie in one piece from an offset of the segment on.
func (p *parcel) from(offset int64) []byte {
	size := int64(len(p.parts[0]))
	part := p.parts[(offset-p.origin)/size][(offset-p.origin)%size:]
	return part[:min(int64(len(part)), p.End-offset)]
}

// readahead keeps parcels, oldest first, until they have been read.
type readahead struct {
	mu      sync.Mutex
	parcels []*parcel
	bytes   int64
	used    time.Time
	// resting is set while a timer is due to see whether the parcels are still in use.
	resting bool
}

// order returns a new parcel that the caller must deliver, or nil.
func (s *readahead) order(id ID, r Range, stuck func() bool) *parcel {
	p := &parcel{segment: id, Range: r, ordered: time.Now(), stuck: stuck, ready: make(chan struct{}), users: 2, listed: true, unreadBytes: r.End - r.Start}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.bytes+p.weight() > aheadBytes() {
		if len(s.parcels) == 0 || p.weight() > aheadBytes() || p.ordered.Sub(s.parcels[0].ordered) < parcelPatience {
			return nil
		}
		s.unlist(s.parcels[0])
	}
	s.parcels, s.bytes, s.used = append(s.parcels, p), s.bytes+p.weight(), p.ordered
	if !s.resting {
		s.resting = true
		time.AfterFunc(restTime, s.rest)
	}
	return p
}

func (s *readahead) rest() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.parcels) > 0 && time.Since(s.used) >= restTime {
		s.unlist(s.parcels[0])
	}
	if s.resting = len(s.parcels) > 0; s.resting {
		time.AfterFunc(restTime, s.rest)
	}
}

// wants reports whether a parcel could still be read.
func (s *readahead) wants(p *parcel) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return p.listed
}

// deliver takes over the parts.
func (s *readahead) deliver(p *parcel, origin int64, parts [][]byte) {
	p.origin, p.parts = origin, parts
	close(p.ready)
	s.leave(p, 0)
}

// serve fills as much of the front of p as parcels hold, and returns its length.
func (s *readahead) serve(id ID, p []byte, offset int64) (served int) {
	for served < len(p) {
		at := offset + int64(served)
		found := s.use(id, at)
		if found == nil {
			break
		}
		if !found.arrives() {
			s.leave(found, found.End-found.Start)
			break
		}
		n := copy(p[served:], found.from(at))
		s.leave(found, int64(n))
		served += n
	}
	return served
}

// lend calls use with a range, if a parcel holds all of it in one piece.
func (s *readahead) lend(id ID, r Range, use func([]byte)) (lent bool) {
	found := s.use(id, r.Start)
	if found == nil {
		return false
	}
	var readBytes int64
	if !found.arrives() {
		readBytes = found.End - found.Start
	} else if part := found.from(r.Start); int64(len(part)) >= r.End-r.Start {
		readBytes, lent = r.End-r.Start, true
		use(part[:readBytes])
	}
	s.leave(found, readBytes)
	return lent
}

func (s *readahead) find(id ID, offset int64) *parcel {
	for _, p := range s.parcels {
		if p.segment == id && p.Start <= offset && offset < p.End {
			return p
		}
	}
	return nil
}

// reach returns the end of the parcel that has a byte, if one does.
func (s *readahead) reach(id ID, offset int64) (end int64, ordered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.find(id, offset); p != nil {
		return p.End, true
	}
	return 0, false
}

// use returns the parcel with a byte, which the caller must leave, or nil.
func (s *readahead) use(id ID, offset int64) *parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.find(id, offset)
	if p != nil {
		p.users++
		s.used = time.Now()
	}
	return p
}

func (s *readahead) leave(p *parcel, readBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.unreadBytes -= readBytes; p.unreadBytes <= 0 {
		s.unlist(p)
	}
	s.release(p)
}

// forget serves no parcel of a segment again.
func (s *readahead) forget(id ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range slices.Clone(s.parcels) {
		if p.segment == id {
			s.unlist(p)
		}
	}
}

func (s *readahead) unlist(p *parcel) {
	if p.listed {
		i := slices.Index(s.parcels, p)
		s.parcels, p.listed = slices.Delete(s.parcels, i, i+1), false
		s.release(p)
	}
}

func (s *readahead) release(p *parcel) {
	if p.users--; p.users == 0 {
		s.bytes -= p.weight()
		recycle(p.parts)
	}
}
