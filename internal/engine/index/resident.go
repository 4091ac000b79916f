package index

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// unmapValues leaves to the page cache what badger has written or read of the value files.
// It maps them all, and every page that it touches would stay in the process's memory.
//
// The advice would destroy whatever else had come to be mapped in a file's place. But badger
// maps and unmaps value files only within the writer's calls, so the writer may give it.
func (h *home) unmapValues() {
	dir, err := os.Readlink(fmt.Sprint("/proc/self/fd/", h.lock.Fd()))
	if err != nil {
		return
	}
	maps, _ := os.ReadFile("/proc/self/maps") // failing only costs memory, here and below
	for _, m := range parseMappings(string(maps), dir) {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, uintptr(m.start), uintptr(m.end-m.start), unix.MADV_DONTNEED)
	}
}

// mapping is a range of the process's addresses.
type mapping struct{ start, end uint64 }

// parseMappings finds where the value files of a directory are mapped.
func parseMappings(maps, dir string) (found []mapping) {
	dir = strings.ReplaceAll(dir, "\n", `\012`) // as the kernel writes it
	for line := range strings.SplitSeq(maps, "\n") {
		// No field before the path has a slash.
		fields, path, _ := strings.Cut(line, " /")
		if filepath.Ext(path) != valueSuffix || filepath.Dir("/"+path) != dir {
			continue
		}
		addresses, _, _ := strings.Cut(fields, " ")
		from, to, _ := strings.Cut(addresses, "-")
		start, startErr := strconv.ParseUint(from, 16, 64)
		end, endErr := strconv.ParseUint(to, 16, 64)
		if startErr == nil && endErr == nil && start < end {
			found = append(found, mapping{start, end})
		}
	}
	return found
}
