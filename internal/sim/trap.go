package sim

import (
	"runtime"
	"strings"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
)

// trap harms a disk, or crashes, in the middle of whatever the volume is doing.
type trap struct {
	mu    sync.Mutex
	calls int
	// harm, unless nil, is done once calls has run out.
	harm func()
	// Only calls on files whose names have this prefix count.
	prefix string
	// sprung is the disk whose call set it off.
	sprung string
}

func (t *trap) set(calls int, harm func()) { t.setOn("", calls, harm) }

func (t *trap) setOn(prefix string, calls int, harm func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prefix, t.calls, t.harm = prefix, calls, harm
}

func (t *trap) sprungAt() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sprung
}

func (t *trap) pass(path, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !strings.HasPrefix(name, t.prefix) {
		return
	}
	if t.calls--; t.calls == 0 && t.harm != nil {
		t.sprung = path
		t.harm()
	}
}

// trapped is a backend whose transfers count towards a story's traps.
type trapped struct {
	disk.Backend
	path  string
	story *story
}

func (b trapped) reading(name string) {
	// Fake disks answer at once. Giving way lets goroutines overtake each other as
	// they would on real ones.
	runtime.Gosched()
	b.story.trap.pass(b.path, name)
	b.story.leash.pass(b.path, name)
}

func (b trapped) written(name string) {
	b.reading(name)
	b.story.ambush.pass(b.path, name)
}

func (s *story) open(path string, create bool) (disk.Backend, error) {
	b, err := s.world.Open(path, create)
	if err != nil {
		return nil, err
	}
	return trapped{b, path, s}, nil
}

func (b trapped) ReadAt(name string, p []byte, off int64) (int, error) {
	b.reading(name)
	return b.Backend.ReadAt(name, p, off)
}

func (b trapped) ReadBlocks(name string, t disk.Table, runs []disk.Run, p []byte) error {
	b.reading(name)
	return b.Backend.ReadBlocks(name, t, runs, p)
}

func (b trapped) WriteAt(name string, p []byte, off int64) error {
	defer b.written(name)
	return b.Backend.WriteAt(name, p, off)
}

func (b trapped) WriteBlocks(name string, t disk.Table, first int, p []byte) error {
	defer b.written(name)
	return b.Backend.WriteBlocks(name, t, first, p)
}

func (b trapped) Remove(name string) error {
	defer b.written(name)
	return b.Backend.Remove(name)
}
