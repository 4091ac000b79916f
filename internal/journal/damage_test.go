package journal

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// damageEveryDisk harms a different record on each disk, and on all but one the
// checkpoint too.
func damageEveryDisk(r *rig) {
	r.mount(allDisks...)
	r.fill(10)
	r.must(r.journal.Turn(testQuorum))
	r.must(r.checkpoint())
	for _, i := range allDisks {
		r.fill(1)
		head := r.journal.Head()
		r.flip(i, logName(head.generation), head.start+int64(20*i))
		if i > 0 {
			r.flip(i, checkpointName(head.generation), []int64{30, bodyStart + 70}[i%2])
		}
	}
	r.fill(1)
}

func TestOpenTakesEachFrameFromAnyDiskAndAttachHeals(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	damageEveryDisk(r)
	want := maps.Clone(r.records)
	r.mount(5, 4, 3, 2, 1, 0)
	for i, d := range r.disks {
		if d.Errors().Checksum == 0 {
			t.Errorf("disk %d was not blamed", i)
		}
	}
	if !slices.Contains(r.events, report.EventHealed) {
		t.Error("no event tells of the healing")
	}
	r.eachAloneHas(want, allDisks...)
}

func TestScrubHealsOnceAndThenFindsNothing(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	damageEveryDisk(r)
	r.world.BreakSector(pathOf(2), logName(r.journal.Head().generation), 0)
	r.world.DeleteFile(pathOf(3), checkpointName(r.journal.Head().generation))
	for _, wantHealing := range []bool{true, false} {
		if healed, err := r.journal.Scrub(t.Context()); err != nil || healed > 0 != wantHealing {
			t.Fatalf("healed %d bytes, error %v", healed, err)
		}
	}
	r.world.PowerCut()
	r.eachAloneHas(r.records, allDisks...)
}

func TestAnUnreadableCheckpointGivesWayToTheOneBefore(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	damageEveryDisk(r)
	for _, i := range allDisks {
		r.flip(i, checkpointName(r.journal.Head().generation), bodyStart+80)
	}
	want := maps.Clone(r.records)
	r.mount(allDisks...)
	if !r.journal.CheckpointDue() {
		t.Error("the lost checkpoint is not due again")
	}
	r.eachAloneHas(want, allDisks...)
}

func TestARecordLostOnEveryDiskIsNotTakenForTheEnd(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(allDisks...)
	r.fill(2)
	r.fill(1)
	lost := r.journal.Head()
	r.fill(2)
	for _, i := range allDisks {
		r.flip(i, logName(lost.generation), lost.start+10)
	}
	if err := r.load(allDisks...); !errors.Is(err, ErrLost) {
		t.Fatalf("opening to write: %v", err)
	}
	if r.readOnly = true; !errors.Is(r.load(0), ErrLost) {
		t.Error("a reader was not told")
	}
}

func TestAFailingDiskThatIsAheadStopsAMountOnlyIfTheOthersAreStale(t *testing.T) {
	for ahead, refused := range map[int]bool{looseRecords: false, looseRecords + 1: true} {
		r := newRig(t, 1, 1<<20)
		r.mount(allDisks...)
		r.fill(2)
		last := r.journal.Head().cursor
		for range ahead {
			// Each ends with a block, so that the next can be unreadable.
			f := r.journal.seed.link(last, kindChanges, last.epoch, encodeChanges([]Change{set("k", strings.Repeat("v", int(disk.BlockBytes-headerBytes-4-last.end%disk.BlockBytes)))}))
			r.must(r.disks[0].WriteSync(logName(f.generation), f.raw, f.start))
			last = f.cursor
		}
		r.world.BreakSector(pathOf(0), logName(last.generation), last.end)
		if err := r.load(allDisks...); (err != nil) != refused {
			t.Errorf("with %d records more on the failing disk: %v", ahead, err)
		}
	}
}

func TestAnUnknownVersionOrFeatureIsRefusedByName(t *testing.T) {
	for want, off := range map[string]int{"version 9": 4, "feature 0x9": 8} {
		r := newRig(t, 1, 4096)
		r.mount(allDisks...)
		head := r.journal.Head()
		p := r.journal.seed.link(head.cursor, kindChanges, 1, nil).raw
		p[off] = 9
		le.PutUint64(p[hashOffset:], r.journal.seed.sum(p[:hashOffset]))
		r.must(r.disks[4].WriteSync(logName(head.generation), p, head.end))
		before := r.world.Mutations()
		err := r.load(allDisks...)
		if !errors.Is(err, ErrUnknownFormat) || !strings.Contains(err.Error(), want) || r.world.Mutations() != before {
			t.Errorf("%s: %v", want, err)
		}
	}
}
