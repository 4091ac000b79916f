package index

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sys/unix"
)

// Badger maps every table, and what it has touched of them counts as the process's
// memory. It has no bound of its own, and one read can make the kernel map far more than
// it needs, so scattered lookups or a compaction would make a large index resident within
// a second. So the resident size is looked at every few reads, after each write, and by a
// timer for as long as a compaction may be running.
const (
	residentBytes = 80 << 20
	readsPerLook  = 16
	lookEvery     = 20 * time.Millisecond
	// quietLooks in a row that find no change stop the timer.
	quietLooks = 100
)

// residence is the state of that watch.
type residence struct {
	reads atomic.Uint32
	// looksLeft is above zero while the timer runs.
	looksLeft atomic.Int32

	mu sync.Mutex
	// seenBytes is the last size found, and floorBytes what the last trim could not take.
	seenBytes, floorBytes int
}

// mappedBytes is how much of all files is resident in this process, or 0 if that is unknown.
func mappedBytes() int {
	var total, resident, filePages int
	statm, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(statm), &total, &resident, &filePages)
	return filePages * os.Getpagesize()
}

// watchResident starts the timer, or keeps it going.
func (d *database) watchResident() {
	r := &d.residence
	if r.looksLeft.Swap(quietLooks) > 0 {
		return
	}
	go func() {
		for {
			time.Sleep(lookEvery)
			if d.limitResident() {
				r.looksLeft.Store(quietLooks)
			} else if r.looksLeft.Add(-1) == 0 {
				return
			}
		}
	}()
}

// limitResident trims the tables if need be, and reports whether their size is changing.
func (d *database) limitResident() (changing bool) {
	r := &d.residence
	r.mu.Lock()
	defer r.mu.Unlock()
	err := d.use(func(db *badger.DB) error {
		size := mappedBytes()
		if r.floorBytes = min(r.floorBytes, size); size > max(residentBytes, r.floorBytes+residentBytes/8) {
			d.trim(db)
			r.floorBytes = mappedBytes()
		}
		changing, r.seenBytes = size != r.seenBytes, size
		return nil
	})
	return changing && err == nil
}

// trim unmaps the pages of the tables, and leaves them in the page cache. That advice
// would destroy whatever else had come to be mapped in a table's place, so it is given
// only for those that an open iterator keeps mapped: the ones that badger lists both
// before and after it was made. The others, which a compaction is writing, are evicted
// if they are too much, since that advice harms nothing wherever it lands.
func (d *database) trim(db *badger.DB) {
	sightings := map[uint64]int{}
	sight := func() {
		for _, t := range db.Tables() {
			sightings[t.ID]++
		}
	}
	sight()
	txn := db.NewTransaction(false)
	defer txn.Discard()
	defer txn.NewIterator(badger.IteratorOptions{}).Close()
	sight()

	var others []mapping
	for id, all := range d.home.mappings() {
		if sightings[id] == 2 && len(all) == 1 {
			all[0].advise(unix.MADV_DONTNEED)
		} else {
			others = append(others, all...)
		}
	}
	if len(others) > 0 && mappedBytes() > residentBytes*3/4 {
		for _, m := range others {
			m.advise(unix.MADV_PAGEOUT)
		}
	}
}

// mapping is a range of the process's addresses.
type mapping struct{ start, end uint64 }

func (m mapping) advise(advice uintptr) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, uintptr(m.start), uintptr(m.end-m.start), advice) // failing only costs memory
}

// mappings finds where each of the home's tables is mapped.
func (h *home) mappings() map[uint64][]mapping {
	dir, err := os.Readlink(fmt.Sprint("/proc/self/fd/", h.lock.Fd()))
	if err != nil {
		return nil
	}
	maps, _ := os.ReadFile("/proc/self/maps")
	return parseMappings(string(maps), dir)
}

func parseMappings(maps, dir string) map[uint64][]mapping {
	dir = strings.ReplaceAll(dir, "\n", `\012`) // as the kernel writes it
	found := map[uint64][]mapping{}
	for line := range strings.SplitSeq(maps, "\n") {
		// No field before the path has a slash.
		fields, path, _ := strings.Cut(line, " /")
		id, err := strconv.ParseUint(strings.TrimSuffix(filepath.Base(path), tableSuffix), 10, 64)
		if err != nil || "/"+path != table.NewFilename(id, dir) {
			continue
		}
		addresses, _, _ := strings.Cut(fields, " ")
		from, to, _ := strings.Cut(addresses, "-")
		start, startErr := strconv.ParseUint(from, 16, 64)
		end, endErr := strconv.ParseUint(to, 16, 64)
		if startErr == nil && endErr == nil && start < end {
			found[id] = append(found[id], mapping{start, end})
		}
	}
	return found
}
