package segment

import (
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

const (
	// prefetchBytes bounds what is read ahead. A parcel counts as at least
	// leastParcelBytes, which bounds their number too.
	prefetchBytes                 = 48 << 20
	leastParcelBytes, parcelBytes = 256 << 10, 1 << 20
	// After this long, a parcel that is unread makes way for others, and one that is
	// still on its way is passed over. Its disk is known by then to be slow.
	parcelPatience = 3 * time.Second
)

// parcel is part of one chunk, read before anyone asked for it. Stripes never
// change, so only a chunk that a scrub finds wrong leaves it out of date.
type parcel struct {
	segment ID
	Range
	ordered time.Time
	// Once ready is closed, blocks holds those that cover the range, or is nil.
	ready  chan struct{}
	blocks []byte
	// These belong to the readahead's lock. It is a user while it lists the parcel.
	users       int
	unreadBytes int64
}

func (p *parcel) weight() int64 { return max(p.End-p.Start, leastParcelBytes) }

// arrives waits for the parcel, and reports whether it has its blocks.
func (p *parcel) arrives() bool {
	select {
	case <-p.ready:
	default:
		select {
		case <-p.ready:
		case <-time.After(time.Until(p.ordered.Add(parcelPatience))):
			return false
		}
	}
	return p.blocks != nil
}

// readahead keeps parcels, oldest first, until they have been read.
type readahead struct {
	mu      sync.Mutex
	parcels []*parcel
	bytes   int64
}

// Prefetch starts to fetch a range that a Read is likely to want, as far as there
// is memory for it. A failure is left for that Read to meet again.
func (a *Array) Prefetch(in *Info, r Range) {
	for r.Start < r.End {
		pc, ok := locate(in, r.Start, int(min(r.End-r.Start, parcelBytes-r.Start%disk.BlockBytes)))
		if !ok {
			return
		}
		p := a.ahead.order(in.ID, Range{r.Start, r.Start + int64(pc.length)})
		if p == nil {
			return
		}
		go func() {
			p.blocks = a.fetchParcel(in, pc.wholeBlocks())
			close(p.ready)
			a.ahead.leave(p, 0)
		}()
		r.Start = p.End
	}
}

func (a *Array) fetchParcel(in *Info, pc piece) (blocks []byte) {
	var err error
	if s, direct := a.route(in, pc, true); direct {
		blocks, err = a.readBlocks(in, pc, s)
	} else {
		blocks = buffer.Get(pc.length)
		err = a.decode(in, pc, blocks, true)
	}
	if err != nil {
		buffer.Put(blocks)
		return nil
	}
	return blocks
}

// order returns a new parcel that the caller must fill and leave, or nil.
func (s *readahead) order(id ID, r Range) *parcel {
	p := &parcel{segment: id, Range: r, ordered: time.Now(), ready: make(chan struct{}), users: 2, unreadBytes: r.End - r.Start}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.bytes+p.weight() > prefetchBytes {
		if len(s.parcels) == 0 || p.ordered.Sub(s.parcels[0].ordered) < parcelPatience {
			return nil
		}
		s.unlist(s.parcels[0])
	}
	s.parcels, s.bytes = append(s.parcels, p), s.bytes+p.weight()
	return p
}

// serve fills as much of the front of p as parcels hold, and returns its length.
func (s *readahead) serve(id ID, p []byte, offset int64) (served int) {
	for served < len(p) {
		at := offset + int64(served)
		found := s.find(id, at)
		if found == nil {
			break
		}
		if !found.arrives() {
			s.leave(found, found.End-found.Start)
			break
		}
		first := found.Start - found.Start%disk.BlockBytes
		n := copy(p[served:], found.blocks[at-first:found.End-first])
		s.leave(found, int64(n))
		served += n
	}
	return served
}

// find returns the parcel with a byte, which the caller must leave, or nil.
func (s *readahead) find(id ID, offset int64) *parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.parcels {
		if p.segment == id && p.Start <= offset && offset < p.End {
			p.users++
			return p
		}
	}
	return nil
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
	if i := slices.Index(s.parcels, p); i >= 0 {
		s.parcels = slices.Delete(s.parcels, i, i+1)
		s.release(p)
	}
}

func (s *readahead) release(p *parcel) {
	if p.users--; p.users == 0 {
		s.bytes -= p.weight()
		buffer.Put(p.blocks)
	}
}
