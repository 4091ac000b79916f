package commit_test

import (
	"context"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/tree"
)

func TestACommitThatIsDueWaitsForNoSyncOfStripes(t *testing.T) {
	// A select among ready channels draws lots, so one round could pass by luck.
	for range 8 {
		synctest.Test(t, func(t *testing.T) {
			r := logtest.New(t, 3, 2, 1, 64<<20)
			r.Close()
			var next atomic.Pointer[func()]
			r.Opener = func(path string, create bool) (disk.Backend, error) {
				b, err := r.World.Open(path, create)
				return logtest.SyncHook{Backend: b, Next: &next}, err
			}
			r.Open()
			r.Append("stream", segment.SmallTailBytes/2+logtest.ShardBytes)
			r.Commit.SyncIfDue()
			r.Commit.Soon()
			// A change during the first sync misses the commit only if that has begun.
			next.Store(new(func() {
				if _, err := r.Tree.Create(tree.Root, "later", tree.Node{Mode: syscall.S_IFREG}); err != nil {
					t.Error(err)
				}
			}))
			ctx, stop := context.WithCancel(t.Context())
			var timer sync.WaitGroup
			timer.Go(func() { r.Commit.Run(ctx) })
			defer timer.Wait()
			defer stop()
			if synctest.Wait(); r.Store.PendingBytes() == 0 {
				t.Fatal("stripes were synced ahead of the commit")
			}
		})
	}
}
