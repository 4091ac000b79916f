package volume

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

func TestAScrubKeepsTheBytesOfASegmentThatIsStillOpen(t *testing.T) {
	const shardBytes = 1 << 20
	r := newRig(t, 3, 2, 1, 64<<20)
	r.check(r.Close())
	var next atomic.Pointer[func()]
	var err error
	r.Volume, err = Open(Options{
		Disks: r.paths, Manual: true, Deadline: time.Minute, ShardBytes: shardBytes, SubChunkBytes: shardBytes / 2,
		Open: func(path string, create bool) (disk.Backend, error) {
			b, err := r.world.Open(path, create)
			return logtest.SyncHook{Backend: b, Next: &next}, err
		},
	})
	r.check(err)
	t.Cleanup(func() { _ = r.Close() })

	// The scrub ends the open segments, and then has to wait for a commit that is under way.
	r.append("first", 300_000)
	first := r.catalog.Writers()[0]
	stalled, resume, done := make(chan struct{}), make(chan struct{}), make(chan error, 2)
	next.Store(new(func() {
		close(stalled)
		<-resume
	}))
	go func() { done <- r.Sync() }()
	<-stalled
	go func() { done <- r.StartScrub(0) }()
	for first.Room() > 0 {
		runtime.Gosched()
	}
	// Meanwhile one segment is opened, and a later one is filled.
	r.append("open", 1000)
	_, err = r.log.Carry(buffer.Get(2*shardBytes), 0)
	close(resume)
	r.check(err)
	r.check(<-done)
	r.check(<-done)

	for worked := true; worked; worked = r.Step() {
		r.append("open", 200_000)
	}
	r.check(r.Sync())
	r.verify()
	r.waitFor(report.Healthy)
}
