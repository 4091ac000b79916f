package scatter

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/cache"
)

const (
	// MaxWatched bounds the files that are remembered. One that is forgotten counts as quiet.
	MaxWatched = 1024
	// markAfter is how many breaks earn a file its mark.
	markAfter = 4
	// quietTime with no write makes a file quiet.
	quietTime = 5 * time.Minute
)

// file is what is known of the latest writes to one.
type file struct {
	// end is the offset after the last write, and runBytes were written in order up to there.
	end, runBytes int64
	last          address.Place
	breaks        int
	written       time.Time
}

// Watch follows the writes of one mount. It is safe for concurrent use.
type Watch struct {
	mu    sync.Mutex
	files *simplelru.LRU[uint64, *file]
	// busy has the files that have earned a mark and were not yet seen to be quiet.
	busy map[uint64]*file
	// Writes before hurried count as long ago.
	hurried time.Time
	changes uint64
}

// NewWatch returns a Watch to which every file is quiet.
func NewWatch() *Watch {
	return &Watch{files: cache.NewOrder[uint64, *file](), busy: map[uint64]*file{}}
}

// RunBytes returns how much of a file has been written in order, up to an offset.
func (w *Watch) RunBytes(id uint64, offset int64) int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if f, ok := w.files.Peek(id); ok && f.end == offset {
		return f.runBytes
	}
	return 0
}

// Wrote notes a write at an offset, which went from one place to another. It reports whether
// the file should have a mark.
func (w *Watch) Wrote(id uint64, offset, length int64, first, last address.Place) (scattered bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f, known := w.files.Get(id)
	if !known {
		f = w.admit(id)
	}
	if f.end != offset {
		f.runBytes = 0
	}
	if f.end != offset || known && !Follows(first, f.last) {
		f.breaks++
	}
	f.end, f.runBytes, f.last, f.written = offset+length, f.runBytes+length, last, time.Now()
	if f.breaks >= markAfter {
		w.busy[id] = f
	}
	return f.breaks >= markAfter
}

func (w *Watch) admit(id uint64) *file {
	f := &file{}
	if w.files.Len() == MaxWatched {
		oldest, _, _ := w.files.RemoveOldest()
		w.release(oldest)
	}
	w.files.Add(id, f)
	return f
}

func (w *Watch) release(id uint64) {
	if w.busy[id] != nil {
		delete(w.busy, id)
		w.changes++
	}
}

func (w *Watch) isQuiet(f *file) bool {
	return f.written.Before(w.hurried) || time.Since(f.written) > quietTime
}

// Quiet reports whether a file has been left alone.
func (w *Watch) Quiet(id uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	f, known := w.files.Peek(id)
	if known && !w.isQuiet(f) {
		w.busy[id] = f
		return false
	}
	return true
}

// Hurry has every file count as quiet until its next write.
func (w *Watch) Hurry() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hurried = time.Now().Add(1)
}

// Changes rises when a file that may be marked has become quiet.
func (w *Watch) Changes() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, f := range w.busy {
		if w.isQuiet(f) {
			f.breaks = 0
			w.release(id)
		}
	}
	return w.changes
}
