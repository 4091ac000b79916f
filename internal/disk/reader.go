package disk

import (
	"fmt"
	"sync"
	"syscall"
	"time"
)

// readerIdle is how long a reader keeps its directory open after a call.
const readerIdle = time.Second

// OpenReader returns a Disk that refuses every write, takes no lock, and has its
// directory open only while it is being read, so that the drive can be unmounted.
// Failed reads never fault it: it is for getting what is left off a disk.
func OpenReader(open Opener, path string, id ID, deadline time.Duration) *Disk {
	d := Guard(&reader{open: open, path: path}, path, deadline)
	d.id, d.health.forgiving = id, true
	return d
}

type reader struct {
	open Opener
	path string

	// opening is held while the directory is opened, and mu never over I/O.
	opening sync.Mutex
	mu      sync.Mutex
	backend Backend
	calls   int
	idle    *time.Timer
	closed  bool
}

func (r *reader) use(fn func(Backend) error) error {
	r.mu.Lock()
	r.calls++
	r.mu.Unlock()
	defer r.leave()
	b, err := r.connect()
	if err != nil {
		return err
	}
	return fn(b)
}

func (r *reader) connect() (b Backend, err error) {
	r.opening.Lock()
	defer r.opening.Unlock()
	r.mu.Lock()
	b = r.backend
	r.mu.Unlock()
	if b != nil {
		return b, nil
	}
	if b, err = r.open(r.path, false); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backend = b
	return b, nil
}

func (r *reader) leave() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls--
	wait := readerIdle
	if r.closed {
		wait = 0
	}
	if r.idle == nil {
		r.idle = time.AfterFunc(wait, func() { _ = r.letGo() }) // nothing was written
	} else {
		r.idle.Reset(wait)
	}
}

func (r *reader) letGo() error {
	r.mu.Lock()
	b := r.backend
	if r.calls > 0 || b == nil {
		r.mu.Unlock()
		return nil
	}
	r.backend = nil
	r.mu.Unlock()
	return b.Close()
}

func (r *reader) Close() error {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	return r.letGo()
}

func (r *reader) Probe() (p Probe, err error) {
	err = r.use(func(b Backend) (err error) {
		p, err = b.Probe()
		return err
	})
	return p, err
}

func (r *reader) List(dir string) ([]Entry, error) { return r.ListSteadily(dir, func() {}) }

func (r *reader) ListSteadily(dir string, advance func()) (entries []Entry, err error) {
	err = r.use(func(b Backend) (err error) {
		entries, err = listSteadily(b, dir, advance)
		return err
	})
	return entries, err
}

func (r *reader) ReadAt(name string, p []byte, off int64) (n int, err error) {
	err = r.use(func(b Backend) (err error) {
		n, err = b.ReadAt(name, p, off)
		return err
	})
	return n, err
}

func (r *reader) ReadBlocks(name string, t Table, runs []Run, p []byte) error {
	return r.use(func(b Backend) error { return b.ReadBlocks(name, t, runs, p) })
}

func (r *reader) VerifyBlocks(name string, t Table, run Run) error {
	return r.use(func(b Backend) error { return b.VerifyBlocks(name, t, run) })
}

func (r *reader) Project(name string, t Table, chunk Run, rows [][]byte, out []byte) error {
	return r.use(func(b Backend) error { return b.Project(name, t, chunk, rows, out) })
}

func (r *reader) refuse() error {
	return fmt.Errorf("%s is open for reading only: %w", r.path, syscall.EROFS)
}

func (r *reader) Lock() error                                  { return r.refuse() }
func (r *reader) Mkdir(string) error                           { return r.refuse() }
func (r *reader) Create(string) error                          { return r.refuse() }
func (r *reader) Rename(string, string) error                  { return r.refuse() }
func (r *reader) Remove(string) error                          { return r.refuse() }
func (r *reader) SyncDir(string) error                         { return r.refuse() }
func (r *reader) WriteAt(string, []byte, int64) error          { return r.refuse() }
func (r *reader) Truncate(string, int64) error                 { return r.refuse() }
func (r *reader) Reserve(string, int64) error                  { return r.refuse() }
func (r *reader) Sync(string) error                            { return r.refuse() }
func (r *reader) WriteBlocks(string, Table, int, []byte) error { return r.refuse() }
