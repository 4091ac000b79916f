package disk

import (
	"fmt"
	"path"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/cache"
)

// These bound the files kept open on one disk, at two descriptors each.
const minOpenFiles, maxOpenFiles = 2, 128

// openCaches counts the caches that share the process's descriptors.
var openCaches atomic.Int64

// fileLimit keeps all the caches together within half of the descriptors.
func fileLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return maxOpenFiles
	}
	return int(min(max(limit.Cur/4/uint64(max(1, openCaches.Load())), minOpenFiles), maxOpenFiles))
}

// fileCache keeps a directory's files open between calls. A dirty file stays
// open until it is synced, because only a descriptor that was open at the time
// is sure to hear of a failed write-back.
type fileCache struct {
	root int
	// naming is held to change what a name leads to, and read-held to open a file,
	// so that no file enters the cache under a name that it has just lost.
	naming sync.RWMutex
	freed  freeings

	mu    sync.Mutex
	files *simplelru.LRU[string, *file] // each counts as one of the file's users
	// lost is set for good once written bytes can no longer be made durable.
	lost error
}

func (c *fileCache) open(root int) {
	c.root, c.files = root, cache.NewOrder[string, *file]()
	openCaches.Add(1)
}

// acquire returns an open file, which the caller must release.
func (c *fileCache) acquire(name string) (*file, error) {
	if f := c.use(name, nil); f != nil {
		return f, nil
	}
	c.makeRoom()
	c.naming.RLock()
	defer c.naming.RUnlock()
	opened, err := openFile(c.root, name)
	if err != nil {
		return nil, err
	}
	f := c.use(name, opened)
	if f != opened {
		opened.close()
	}
	return f, nil
}

// use adds a user to the cached file. If there is none, opened becomes it.
func (c *fileCache) use(name string, opened *file) *file {
	c.mu.Lock()
	defer c.mu.Unlock()
	f, cached := c.files.Get(name)
	if !cached {
		if opened == nil {
			return nil
		}
		f = opened
		f.users = 1
		c.files.Add(name, f)
	}
	f.users++
	return f
}

// has reports whether f is the file that is cached under a name. c.mu is held.
func (c *fileCache) has(name string, f *file) bool {
	cached, _ := c.files.Peek(name)
	return cached == f
}

func (c *fileCache) release(f *file) {
	if f == nil {
		return
	}
	c.mu.Lock()
	f.users--
	unused := f.users == 0
	c.mu.Unlock()
	if unused {
		f.close()
	}
}

// makeRoom closes the idle files that were used longest ago, clean ones first.
func (c *fileCache) makeRoom() {
	for {
		name, f := c.useVictim()
		if f == nil {
			return
		}
		if f.dirty() {
			if err := f.sync(); err != nil {
				c.lose(name, err)
			}
		}
		c.mu.Lock()
		if c.has(name, f) && f.users == 2 && (!f.dirty() || c.lost != nil) {
			c.files.Remove(name)
			f.users--
		}
		c.mu.Unlock()
		c.release(f)
	}
}

func (c *fileCache) useVictim() (name string, victim *file) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.files.Len() < fileLimit() {
		return "", nil
	}
	for _, n := range c.files.Keys() {
		if f, _ := c.files.Peek(n); f.users == 1 && (victim == nil || !f.dirty()) {
			if name, victim = n, f; !f.dirty() {
				break
			}
		}
	}
	if victim != nil {
		victim.users++
	}
	return name, victim
}

func (c *fileCache) lose(name string, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lost == nil {
		c.lost = fmt.Errorf("writes to %s were lost: %w", name, cause)
	}
}

func (c *fileCache) lostWrites() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lost
}

// take removes a file from the cache. The caller must release it.
func (c *fileCache) take(name string) *file {
	c.mu.Lock()
	defer c.mu.Unlock()
	f, _ := c.files.Peek(name)
	c.files.Remove(name)
	return f
}

// refresh forgets the cached file if someone else has deleted or replaced it.
func (c *fileCache) refresh(name string) {
	c.naming.RLock()
	defer c.naming.RUnlock()
	f := c.use(name, nil)
	if f == nil {
		return
	}
	defer c.release(f)
	if id, err := identify(c.root, name); err == nil && id == f.id || err != nil && !isErrno(err, unix.ENOENT, unix.ENOTDIR) {
		return
	}
	if f.dirty() {
		c.lose(name, unix.ENOENT)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.has(name, f) {
		c.files.Remove(name)
		f.users--
	}
}

func (c *fileCache) refreshDirectory(dir string) {
	c.mu.Lock()
	names := c.files.Keys()
	c.mu.Unlock()
	for _, name := range names {
		if path.Dir(name) == dir {
			c.refresh(name)
		}
	}
}

// remove closes the file first, or a network filesystem would only hide it.
func (c *fileCache) remove(name string, unlink func() error) error {
	c.naming.Lock()
	defer c.naming.Unlock()
	defer c.freed.made.Add(1)
	c.release(c.take(name))
	return unlink()
}

// rename keeps the file open under its new name, since it may be dirty.
func (c *fileCache) rename(from, to string, rename func() error) error {
	c.naming.Lock()
	defer c.naming.Unlock()
	if err := rename(); err != nil || from == to {
		return err
	}
	c.release(c.take(to))
	if f := c.take(from); f != nil {
		c.mu.Lock()
		c.files.Add(to, f)
		c.mu.Unlock()
	}
	return nil
}

// close is called once no call is under way.
func (c *fileCache) close() {
	openCaches.Add(-1)
	for _, name := range c.files.Keys() {
		c.release(c.take(name))
	}
}
