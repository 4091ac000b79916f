// Package buffer recycles the page-aligned memory that direct I/O needs, and says how much
// of it bulk work may hold.
package buffer

import (
	"math/bits"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	pageBytes = 4096
	// A buffer of largeBytes or more asks for huge pages.
	largeBytes, hugePageBytes = 256 << 10, 2 << 20
)

// classBytes rounds n up to one of four sizes per power of two, or of 32 if it is huge.
func classBytes(n int) int {
	step := max(pageBytes, 1<<bits.Len(uint(n))>>3)
	if n > 32<<20 {
		step /= 8
	}
	return max(pageBytes, (n+step-1)/step*step)
}

// Get returns n page-aligned bytes of unspecified content.
func Get(n int) []byte {
	size := classBytes(n)
	if b := idle.take(size); b != nil {
		return b[:n]
	}
	var raw []byte
	if size >= largeBytes {
		raw = allocateLarge(size + pageBytes)
	} else {
		raw = make([]byte, size+pageBytes)
	}
	skip := int(-address(raw) % pageBytes)
	return raw[skip : skip+n : skip+size]
}

// adviseHuge asks for huge pages under b and its neighbours in the heap. A transfer
// from one is a single piece to pin and to hand to the drive, not hundreds.
func adviseHuge(b []byte) {
	start := address(b) &^ (hugePageBytes - 1)
	end := (address(b) + uintptr(len(b)) + hugePageBytes - 1) &^ (hugePageBytes - 1)
	_, _, _ = unix.RawSyscall(unix.SYS_MADVISE, start, end-start, unix.MADV_HUGEPAGE) // only advice
}

// Put takes back a buffer from Get. A buffer that was lent to a disk call that
// timed out must be dropped instead, since that call may still touch it.
func Put(b []byte) {
	if cap(b) > 0 {
		idle.put(b, int(Budget()))
	}
}

// Aligned reports whether b starts and ends on page boundaries.
func Aligned(b []byte) bool {
	return address(b)%pageBytes == 0 && len(b)%pageBytes == 0
}

func address(b []byte) uintptr {
	return uintptr(unsafe.Pointer(unsafe.SliceData(b)))
}
