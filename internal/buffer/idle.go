package buffer

import (
	"sync"
	"time"
)

const (
	// Sizes that were not asked for in this long make way for a large new buffer, and after
	// restTime they go anyway.
	supersededTime = 250 * time.Millisecond
	restTime       = 10 * time.Second
	// From inexactBytes on, a buffer may be twice as large as was asked.
	inexactBytes = 6 << 20
)

// stock is the idle buffers of one size.
type stock struct {
	buffers [][]byte
	asked   time.Time
}

// stockroom keeps buffers for reuse. A sync.Pool is emptied by every other collection, and
// faulting fresh pages in costs more than filling them.
type stockroom struct {
	mu     sync.Mutex
	bySize map[int]*stock
	bytes  int
	// clearing is set while a timer is due to drop what has rested.
	clearing bool
}

var idle = stockroom{bySize: map[int]*stock{}}

func (r *stockroom) of(size int) *stock {
	s := r.bySize[size]
	if s == nil {
		s = &stock{}
		r.bySize[size] = s
	}
	return s
}

// take returns nil if the caller has to allocate.
func (r *stockroom) take(size int) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.of(size)
	if size >= largeBytes {
		s.asked = time.Now()
		// Stripes that commits cut short come in every size, and a larger buffer will do.
		for larger := size; len(s.buffers) == 0 && larger < 2*size && size >= inexactBytes; {
			larger = classBytes(larger + 1)
			if other := r.of(larger); len(other.buffers) > 0 {
				other.asked, s = s.asked, other
			}
		}
		if len(s.buffers) == 0 {
			r.shed(size, size, s.asked.Add(-supersededTime))
		}
	}
	if len(s.buffers) == 0 {
		return nil
	}
	return r.pop(s)
}

func (r *stockroom) pop(s *stock) []byte {
	last := len(s.buffers) - 1
	b := s.buffers[last]
	s.buffers[last], s.buffers = nil, s.buffers[:last]
	r.bytes -= cap(b)
	return b
}

// shed drops about this many bytes of large buffers, of any size but one, that were last
// asked for before some time.
func (r *stockroom) shed(bytes, sparedSize int, before time.Time) {
	for size, s := range r.bySize {
		for size != sparedSize && size >= largeBytes && bytes > 0 && len(s.buffers) > 0 && !s.asked.After(before) {
			bytes -= cap(r.pop(s))
		}
	}
}

func (r *stockroom) put(b []byte, limitBytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	size := cap(b)
	if excess := r.bytes + size - limitBytes; excess > 0 {
		r.shed(excess, size, time.Now())
	}
	// Small buffers are never shed, so they get only a share.
	s := r.of(size)
	if r.bytes+size > limitBytes || size < largeBytes && len(s.buffers)*size >= limitBytes/256 {
		return
	}
	s.buffers = append(s.buffers, b)
	if r.bytes += size; size >= largeBytes && !r.clearing {
		r.clearing = true
		time.AfterFunc(restTime, r.clear)
	}
}

// clear gives the memory of a volume at rest back.
func (r *stockroom) clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shed(r.bytes, 0, time.Now().Add(-restTime))
	r.clearing = false
	for size, s := range r.bySize {
		r.clearing = r.clearing || size >= largeBytes && len(s.buffers) > 0
	}
	if r.clearing {
		time.AfterFunc(restTime, r.clear)
	}
}
