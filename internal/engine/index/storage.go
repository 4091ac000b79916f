package index

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// spillBytes of new pages are gathered for one write to badger.
const spillBytes = 4 << 20

// storage keeps pages: in memory at first, and in badger when it can.
type storage struct {
	dir string

	// mu lets readers in beside the one writer, who needs it only to change these.
	// It is never held over I/O.
	mu      sync.RWMutex
	waiting map[uint64][]byte
	db      *database // nil until there is something to write and room for it
	trouble error

	// unwrittenBytes were put since the last attempt to write.
	unwrittenBytes int
	// unused pages are in badger, where the saved root may still lead to them.
	unused []uint64
	// rooted is set once badger may have a root.
	rooted bool
}

func newStorage(dir string) *storage { return &storage{dir: dir, waiting: map[uint64][]byte{}} }

// get may use the buffer for what it returns.
func (s *storage) get(id uint64, buffer []byte) ([]byte, error) {
	s.mu.RLock()
	p, waits := s.waiting[id]
	db := s.db
	s.mu.RUnlock()
	switch {
	case waits:
		return p, nil
	case db == nil:
		return nil, errors.New("it is missing")
	}
	return db.get(id, buffer)
}

func (s *storage) put(id uint64, p []byte) {
	s.mu.Lock()
	s.waiting[id] = p
	s.mu.Unlock()
	if s.unwrittenBytes += len(p); s.unwrittenBytes >= spillBytes {
		s.save(nil)
	}
}

func (s *storage) remove(ids []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		if _, ok := s.waiting[id]; ok {
			delete(s.waiting, id)
		} else {
			s.unused = append(s.unused, id)
		}
	}
}

// save writes the waiting pages. With a root, it then writes that and deletes
// the unused pages, in that order, so a crash leaves one whole tree. Before
// the first root, nothing can lead to them.
func (s *storage) save(root []byte) {
	s.unwrittenBytes = 0
	if s.dir == "" {
		return
	}
	var values []value
	for _, id := range slices.Sorted(maps.Keys(s.waiting)) {
		values = append(values, value{id, s.waiting[id]})
	}
	if root != nil {
		values = append(values, value{rootID, root})
	}
	deleting := root != nil || !s.rooted
	if deleting {
		for _, id := range s.unused {
			values = append(values, value{id: id})
		}
	}
	err := s.write(values)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trouble = err; err == nil {
		s.waiting = map[uint64][]byte{}
		if deleting {
			s.unused = nil
		}
	}
}

func (s *storage) write(values []value) error {
	if s.db == nil {
		db, err := createDatabase(s.dir)
		if err != nil {
			return err
		}
		s.mu.Lock()
		s.db = db
		s.mu.Unlock()
	}
	return s.db.write(values)
}

// tend calls a method of the database that fails only for damage.
func (s *storage) tend(method func(*database) error) error {
	if s.db == nil {
		return nil
	}
	if err := method(s.db); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

func (s *storage) problem() string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.trouble == nil {
		return ""
	}
	return fmt.Sprintf("the index cannot be saved in the state directory, so it is growing in memory (%v). "+
		"No data is at risk. Mend or free space in %s, or mount with --state DIR", s.trouble, s.dir)
}

// take ends all use of the storage, and returns its database, if it has one.
func (s *storage) take() *database {
	s.mu.Lock()
	defer s.mu.Unlock()
	db := s.db
	s.db, s.dir = nil, ""
	return db
}
