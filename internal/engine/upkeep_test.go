package engine

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// probed counts the probes of a disk, which the fake world leaves out of its counters.
type probed struct {
	disk.Backend
	probes *atomic.Int64
}

func (p probed) Probe() (disk.Probe, error) {
	p.probes.Add(1)
	return p.Backend.Probe()
}

func TestAnIdleStoreFinishesItsUpkeepAndThenLeavesEvenFullDisksAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newStoreRig(t, 1, Options{})
		r.write(3000)
		time.Sleep(2 * flushEvery)
		// The journal would like longer logs, and these disks cannot spare the room.
		r.world.SetCapacity("/d0", r.world.UsedBytes("/d0")+1<<20)
		r.write(3000)
		written := r.world.Mutations()
		time.Sleep(2 * flushEvery)
		synctest.Wait()
		if r.world.Mutations() == written || r.logged.Bytes() > 0 {
			t.Fatalf("no receipt was left, or %d bytes still wait for the index", r.logged.Bytes())
		}
		counters, probes, written := r.world.Counters("/d0"), r.probes.Load(), r.world.Mutations()
		time.Sleep(time.Hour)
		synctest.Wait()
		if r.world.Counters("/d0") != counters || r.probes.Load() != probes || r.world.Mutations() != written {
			t.Errorf("an idle hour made %d probes and %d writes", r.probes.Load()-probes, r.world.Mutations()-written)
		}
	})
}
