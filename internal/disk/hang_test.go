package disk_test

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// sleeper answers a sync after a while, and fails every read.
type sleeper struct {
	disk.Backend
	nap    time.Duration
	answer error
	open   *atomic.Int32
}

func (s sleeper) Sync(string) error                         { time.Sleep(s.nap); return s.answer }
func (s sleeper) ReadAt(string, []byte, int64) (int, error) { return 0, syscall.EIO }
func (s sleeper) Close() error                              { s.open.Add(-1); return nil }

func TestAMissedDeadlineTellsWhatBecameOfItsCalls(t *testing.T) {
	for _, answer := range []error{nil, syscall.EIO} {
		synctest.Test(t, func(t *testing.T) {
			d := disk.Guard(sleeper{nap: 3 * deadline, answer: answer}, path, deadline)
			err := d.Sync("f")
			if !disk.StillHangs(err) || d.Errors() != (disk.Counts{}) {
				t.Errorf("got %v, and the counts %+v", err, d.Errors())
			}
			time.Sleep(3 * deadline)
			if late := disk.LateFailure(err); disk.StillHangs(err) || !errors.Is(late, answer) {
				t.Errorf("the disk answered %v, which was taken for %v", answer, late)
			}
		})
	}
}

func TestADeadlineIsExtendedForAsLongAsIsAsked(t *testing.T) {
	for nap, want := range map[time.Duration]error{3 * deadline: nil, 5 * deadline: disk.ErrTimeout} {
		synctest.Test(t, func(t *testing.T) {
			d := disk.Guard(sleeper{nap: nap}, path, deadline)
			d.Extend(func(silence time.Duration) bool { return d.Stalled() && silence < 4*deadline })
			if err := d.Sync("f"); !errors.Is(err, want) || d.Stalled() != (want != nil) {
				t.Errorf("a sync of %v gave %v", nap, err)
			}
			time.Sleep(nap)
		})
	}
}

func TestAReaderOutlastsBadSectorsLetsGoWhenIdleAndNeverWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var open atomic.Int32
		d := disk.OpenReader(func(string, bool) (disk.Backend, error) {
			open.Add(1)
			return sleeper{open: &open}, nil
		}, path, 1, deadline)
		for range 2 {
			for range 100 {
				if _, err := d.ReadAt("f", nil, 0); !errors.Is(err, syscall.EIO) || d.Err() != nil || open.Load() != 1 {
					t.Fatalf("got %v, with the fault %v and %d openings", err, d.Err(), open.Load())
				}
			}
			if time.Sleep(2 * time.Second); open.Load() != 0 {
				t.Fatal("an idle reader holds its directory")
			}
		}
		if err := d.Create("f"); !errors.Is(err, syscall.EROFS) {
			t.Errorf("a write gave %v", err)
		}
	})
}
