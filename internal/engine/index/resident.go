package index

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// residentBytes bounds the mapped file pages that count as the process's memory.
const residentBytes = 80 << 20

// limitResident asks the kernel to take back the pages of the tables in a home.
// Badger maps every table and has no bound of its own, so a walk through a large
// index would leave all of it resident. The advice loses no data, so it does no
// harm if a range has been mapped anew in the meantime.
func limitResident(home string) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return
	}
	var total, resident, filePages int
	if _, err := fmt.Sscan(string(statm), &total, &resident, &filePages); err != nil || filePages*os.Getpagesize() < residentBytes {
		return
	}
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return
	}
	for line := range strings.Lines(string(maps)) {
		if !strings.HasSuffix(line, ".sst\n") || !strings.Contains(line, "/"+filepath.Base(home)+"/") {
			continue
		}
		var start, end uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_PAGEOUT)
		}
	}
}
