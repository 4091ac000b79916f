package stripelog

import "sync"

// Files that are written at the same time would be interleaved in one segment. Reading one
// of them would then cost a seek for each piece, and deleting one would free nothing until the
// others had been moved. So each stream gets a head of its own, as far as there are heads.
//
// A stream starts at the first head, with everything else. Files that follow one another
// therefore stay together. Only when two streams are seen to alternate does the one that has
// less there move on, to a head that no stream has used since its own last write.

const (
	// streamBytes of writes, each going on from the last, make a stream, or half a shard if
	// that is less.
	streamBytes = 1 << 20
	streamHeads = 4
	maxStreams  = 16
)

// Source says where a write comes from. The zero Source is no stream.
type Source struct {
	File uint64
	// RunBytes is how much of the file has been written in order, up to this write.
	RunBytes int64
}

type stream struct {
	file uint64
	head int
	// bytes is what it has at its head, and at is the number of its last write.
	bytes int64
	at    uint64
	// ousted is set once a stream with more has come back to that head.
	ousted bool
}

// streams chooses the head for each write.
type streams struct {
	mu     sync.Mutex
	writes uint64
	recent [maxStreams]stream
	// last has the latest write of a stream at each head.
	last [streamHeads]stream
}

// choose returns the index of a head.
func (t *streams) choose(from Source, bytes, shardBytes int64) int {
	if from.RunBytes < min(streamBytes, shardBytes/2) {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.find(from.File)
	if s == nil {
		s = t.oldest()
		*s = stream{file: from.File}
	} else if rival := t.last[s.head]; rival.file != s.file && !s.ousted && rival.bytes < s.bytes {
		if other := t.find(rival.file); other != nil && other.head == s.head {
			other.ousted = true
		}
	} else if rival.file != s.file || s.ousted {
		t.move(s)
	}
	t.writes++
	s.bytes, s.at = s.bytes+bytes, t.writes
	t.last[s.head] = *s
	return s.head
}

// move leaves a stream where it is if every head is in use.
func (t *streams) move(s *stream) {
	best := s.head
	for head, last := range t.last {
		if head != s.head && last.at < s.at && (best == s.head || last.at < t.last[best].at) {
			best = head
		}
	}
	if s.ousted = false; best != s.head {
		s.head, s.bytes = best, 0
	}
}

func (t *streams) find(file uint64) *stream {
	for i := range t.recent {
		if s := &t.recent[i]; s.file == file && s.at > 0 {
			return s
		}
	}
	return nil
}

func (t *streams) oldest() *stream {
	oldest := &t.recent[0]
	for i := range t.recent {
		if t.recent[i].at < oldest.at {
			oldest = &t.recent[i]
		}
	}
	return oldest
}
