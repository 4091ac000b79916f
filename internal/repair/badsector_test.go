package repair_test

import (
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

func TestABadSectorThatNothingHealsDoesNotFaultItsDisk(t *testing.T) {
	r := newRig(t, 4, 2, 1)
	r.put("a", shardBytes)
	r.waitForQuiet()
	r.unmount()
	// The disk with no slot gets a copy of a shard, and loses the sector with its checksums.
	var name, spare string
	var data []byte
	for i := range 4 {
		if len(r.shards(at(i))) == 0 {
			spare = at(i)
		} else {
			name = r.newest(at(i))
			data = r.world.ReadFile(at(i), name)
		}
	}
	r.plant(snapshot{spare: contents{name: data, segment.ID(1).FileName(): data}})
	r.world.BreakSector(spare, name, 0)
	for i := range 4 {
		r.world.BreakSector(at(i), segment.ProgressFile, 0)
	}
	r.mount()
	for range 40 {
		for _, d := range r.waitFor(report.Healthy).Disks {
			if d.Absent() {
				t.Fatalf("%+v", d)
			}
		}
	}
}
