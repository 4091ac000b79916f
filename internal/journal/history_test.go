package journal

import (
	"errors"
	"maps"
	"strings"
	"testing"
)

func TestHalvesThatWereWrittenApartAreRefused(t *testing.T) {
	for name, part := range map[string]func(*rig){
		"mounted without the others": func(r *rig) { r.mount(0, 1, 2) },
		"the others left": func(r *rig) {
			for _, i := range []int{3, 4, 5} {
				r.journal.Detach(r.disks[i].ID())
			}
		},
		"the others failed in the commit": func(r *rig) {
			for _, i := range []int{3, 4, 5} {
				r.world.FailWrites(pathOf(i), 1)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1, 4096)
			r.mount(allDisks...)
			r.fill(5)
			part(r)
			r.must(r.append(set("left", "1")))
			r.mount(3, 4, 5)
			r.fill(200) // through several checkpoints
			if err := r.journal.Attach(r.open(0)); !errors.Is(err, ErrDiverged) {
				t.Fatalf("attaching a disk of the other half: %v", err)
			}
			before := r.world.Mutations()
			err := r.load(allDisks...)
			if !errors.Is(err, ErrDiverged) || !strings.Contains(err.Error(), "/d0, /d1, /d2") || r.world.Mutations() != before {
				t.Fatalf("opening both halves: %v", err)
			}
		})
	}
}

// leaveLooseRecord has a commit reach only the first disk.
func (r *rig) leaveLooseRecord() {
	r.Helper()
	for _, i := range allDisks[1:] {
		r.world.FailWrites(pathOf(i), 1)
	}
	if err := r.append(set("loose", "1")); !errors.Is(err, ErrTooFewDisks) {
		r.Fatal(err)
	}
}

func TestARecordThatACrashLeftOnOneDiskIsEvenedOut(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(allDisks...)
	r.fill(3)
	r.leaveLooseRecord()
	r.mount(1, 2, 3, 4, 5)
	r.must(r.append(set("later", "1")))
	want := maps.Clone(r.records)
	r.mount(allDisks...)
	r.eachAloneHas(want, allDisks...)
}

func TestAMountThatCouldNotWriteHasNotGoneItsOwnWay(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(0, 1)
	for range 3 {
		if err := r.append(set("refused", "1")); !errors.Is(err, ErrTooFewDisks) {
			t.Fatal(err)
		}
	}
	r.readOnly = true
	before := r.world.Mutations()
	r.mount(0, 1, 2)
	if r.append(set("refused", "1")) == nil || r.world.Mutations() != before {
		t.Fatal("a read-only journal wrote")
	}
	r.readOnly = false
	r.mount(3, 4, 5)
	r.fill(3)
	want := maps.Clone(r.records)
	r.mount(allDisks...)
	r.eachAloneHas(want, allDisks...)
}

func TestStaleDisksAreRefusedByAHintOrANewerDisk(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(0, 1, 2)
	r.must(r.append(set("new", "1")))
	r.hint = r.journal.Head()
	if err := r.load(3, 4, 5); !errors.Is(err, ErrStale) {
		t.Fatalf("with the hint: %v", err)
	}
	r.hint = Mark{}
	r.mount(3, 4, 5)
	if err := r.journal.Attach(r.open(0)); !errors.Is(err, ErrAhead) {
		t.Fatalf("with a newer disk: %v", err)
	}
}

func TestADiskAwayForMoreMountsThanAreRememberedIsCaughtUp(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(0, 1, 2)
	for range maxEpochs + 10 {
		r.journal.epoch = newID()
		r.fill(1)
	}
	if head := r.journal.Head(); len(head.lineage) != maxEpochs || head.generation < 4 {
		t.Fatalf("%d epochs are remembered, in generation %d", len(head.lineage), head.generation)
	}
	r.must(r.journal.Attach(r.open(5)))
	r.eachAloneHas(r.records, 0, 5)
	if r.world.ReadFile(pathOf(5), logName(1)+givenUpSuffix) == nil {
		t.Fatal("what the disk held was not set aside")
	}
}

func TestACommitThatReachedNoDiskIsFinishedWhenTheyReturn(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(allDisks...)
	for _, i := range allDisks {
		r.world.FailWrites(pathOf(i), 1)
	}
	if err := r.append(set("kept", "1")); !errors.Is(err, ErrTooFewDisks) || r.disks[0].Err() == nil {
		t.Fatalf("error %v, fault %v", err, r.disks[0].Err())
	}
	for _, i := range allDisks {
		r.must(r.journal.Attach(r.open(i)))
	}
	r.must(r.append())
	r.world.PowerCut()
	r.eachAloneHas(records{"first": "record", "kept": "1"}, allDisks...)
}

func TestALooseOpeningIsRemovedEvenIfItCouldNotBeRead(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(allDisks...)
	for _, i := range allDisks[1:] {
		r.world.FailWrites(pathOf(i), 1)
	}
	if err := r.journal.Turn(testQuorum); !errors.Is(err, ErrTooFewDisks) {
		t.Fatal(err)
	}
	r.mount(1, 2, 3)
	r.fill(2)
	d := r.open(0)
	r.world.DeleteFile(pathOf(0), twinName(2))
	r.world.FailReads(pathOf(0), 2)
	v := surveyDisk(d, r.journal.seed, Mark{})
	if v.err == nil || v.tip.generation != 1 {
		t.Fatalf("the survey reached generation %d, with error %v", v.tip.generation, v.err)
	}
	m, _ := r.journal.enlist(d)
	r.must(r.journal.level(m, v))
	r.eachAloneHas(r.records, 0)
}
