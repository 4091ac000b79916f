package logtest

import (
	"path"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// SyncHook is a disk that makes one call before the next sync of a shard.
type SyncHook struct {
	disk.Backend
	Next *atomic.Pointer[func()]
}

// Sync takes the call out of Next.
func (h SyncHook) Sync(name string) error {
	if path.Dir(name) == segment.Dir {
		if call := h.Next.Swap(nil); call != nil {
			(*call)()
		}
	}
	return h.Backend.Sync(name)
}
