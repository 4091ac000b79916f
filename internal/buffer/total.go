package buffer

import (
	"runtime"
	"sync"
)

// reportStepBytes is the least change of the total that is reported.
const reportStepBytes = 16 << 20

// total sums the large buffers that the collector has not freed, whether lent or idle.
var total struct {
	sync.Mutex
	bytes, reported int64
	report          func(bytes int64)
}

// Watch has report told of the memory in large buffers, whenever that has changed much.
func Watch(report func(bytes int64)) {
	total.Lock()
	defer total.Unlock()
	total.report = report
	report(total.bytes)
}

func count(bytes int64) {
	total.Lock()
	defer total.Unlock()
	if total.bytes += bytes; total.report != nil && max(total.bytes-total.reported, total.reported-total.bytes) >= reportStepBytes {
		total.reported = total.bytes
		total.report(total.bytes)
	}
}

// allocateLarge reports a buffer before it exists, so that a limit on the heap can make way.
func allocateLarge(size int) []byte {
	count(int64(size))
	raw := make([]byte, size)
	runtime.AddCleanup(&raw[0], count, -int64(size))
	adviseHuge(raw)
	return raw
}
