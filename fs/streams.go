package fs

import (
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/tree"
)

const (
	maxStreams = 16
	// A stream is fetched ahead by half of what it has read. Past provenBytes, each further
	// byte earns it aheadPerByte, since only a window of several chunks keeps all drives busy.
	provenBytes, aheadPerByte = 2 << 20, 8
	// Fast drives keep up within easyBytes, and a longer window only costs memory and time. A
	// stream earns the rest by waiting: for each millisecond that a read takes beyond promptTime.
	easyBytes, bytesPerLateMillisecond = 16 << 20, 2 << 20
	promptTime                         = 2 * time.Millisecond
	// The window moves in steps, each of which may cost a drive a seek.
	stepsPerWindow, leastStepBytes = 4, 1 << 20
	// A stream that has not been read for activeTime leaves its share to the others.
	activeTime = time.Second
)

// stream is a run of reads, each of which starts where the last ended.
type stream struct {
	ino                  tree.Ino
	start, next, fetched int64
	read                 time.Time
	late                 time.Duration
}

// streams notices sequential reads. The kernel's own readahead is too short to
// keep all the disks of a stripe busy, and only root can lengthen it.
type streams struct {
	mu sync.Mutex
	// recent is in the order of use, latest first.
	recent [maxStreams]stream
}

// mostAheadBytes is the window of each of some streams.
func mostAheadBytes(active int) int64 {
	return min(buffer.Budget()*3/8, buffer.Budget()*5/8/int64(active))
}

// follow notes a read, and returns the range to fetch ahead of it, if any.
func (s *streams) follow(ino tree.Ino, offset, length int64) (aheadOffset, aheadLength int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i, found := 0, stream{ino: ino, start: offset}
	for ; i < maxStreams; i++ {
		if s.recent[i].ino == ino && s.recent[i].next == offset {
			found = s.recent[i]
			break
		}
	}
	copy(s.recent[1:], s.recent[:min(i, maxStreams-1)])
	found.next = offset + length
	from, done := max(found.fetched, found.next), offset-found.start
	found.fetched = from
	if done > 0 {
		found.read = time.Now()
		window := min(done/2+aheadPerByte*min(max(0, done-provenBytes), 1<<40), mostAheadBytes(1+s.othersActive(found.read)))
		window = min(window, easyBytes+found.late.Milliseconds()*bytesPerLateMillisecond)
		to := (found.next + window) / leastStepBytes * leastStepBytes
		if to-from >= max(window/stepsPerWindow, 1) {
			found.fetched = to
		}
	}
	s.recent[0] = found
	return from, found.fetched - from
}

// answered notes how long a read took.
func (s *streams) answered(ino tree.Ino, offset int64, took time.Duration) {
	if took <= promptTime {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.recent {
		if r := &s.recent[i]; r.ino == ino && r.start <= offset && offset < r.next {
			r.late += took - promptTime
			return
		}
	}
}

func (s *streams) othersActive(now time.Time) (n int) {
	for _, other := range s.recent[1:] {
		if other.fetched > other.next && now.Sub(other.read) < activeTime {
			n++
		}
	}
	return n
}
