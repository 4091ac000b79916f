package journal

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"testing"
)

func TestTheJournalKeepsTurningOnDisksThatOthersHaveFilled(t *testing.T) {
	r := newRig(t, 1, 64<<10)
	r.mount(allDisks...)
	r.journal.SetAside(4096)
	for _, i := range allDisks {
		r.world.SetCapacity(pathOf(i), 1)
	}
	for range 2 {
		r.fill(1000)
		r.mount(allDisks...)
	}
	if g := r.journal.Head().generation; g < 5 {
		t.Fatalf("only %d logs were used", g)
	}
	err := r.append(set("large", strings.Repeat("x", 1<<20)))
	if !errors.Is(err, ErrTooFewDisks) || !errors.Is(err, syscall.ENOSPC) || r.disks[0].Err() != nil {
		t.Fatalf("a record beyond the room: error %v, fault %v", err, r.disks[0].Err())
	}
}

func TestEndlessChangesTakeBoundedSpace(t *testing.T) {
	const logBytes = 16 << 10
	r := newRig(t, 1, logBytes)
	r.mount(allDisks...)
	r.must(r.append(set("large", strings.Repeat("x", 1<<20))))
	r.must(r.append(Change{Key: []byte("large"), Deleted: true}))
	r.fill(1000)
	if used := r.world.UsedBytes(pathOf(0)); used > 4*logBytes {
		t.Fatalf("the journal takes %d bytes", used)
	}
}

func TestACommitIsOneSyncOnEachDisk(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(allDisks...)
	r.fill(1)
	before := r.world.Counters(pathOf(0))
	r.fill(100)
	after := r.world.Counters(pathOf(0))
	if syncs, read := after.Syncs-before.Syncs, after.ReadBytes-before.ReadBytes; syncs != 100 || read != 0 {
		t.Fatalf("100 commits took %d syncs and read %d bytes", syncs, read)
	}
}

func (r *rig) traffic(which ...int) (read, written int64) {
	for _, i := range which {
		c := r.world.Counters(pathOf(i))
		read, written = read+c.ReadBytes, written+c.WrittenBytes
	}
	return read, written
}

func TestCatchingUpMovesOnlyWhatIsMissing(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(allDisks...)
	r.fill(2000)
	r.journal.Detach(r.disks[5].ID())
	left := r.journal.Head().end
	r.fill(10)
	_, before := r.traffic(5)
	r.must(r.journal.Attach(r.open(5)))
	if _, after := r.traffic(5); after-before != r.journal.Head().end-left {
		t.Errorf("a returning disk was sent %d bytes for the %d that it missed", after-before, r.journal.Head().end-left)
	}

	r.world.Wipe(pathOf(5))
	before, _ = r.traffic(0, 1, 2, 3, 4)
	r.must(r.journal.Attach(r.open(5)))
	if after, _ := r.traffic(0, 1, 2, 3, 4); after-before > r.journal.Head().end*9/8 {
		t.Errorf("a new disk cost %d bytes of reads for a log of %d", after-before, r.journal.Head().end)
	}

	r.hint = r.journal.Head()
	before, _ = r.traffic(5)
	j, err := Open(Options{Volume: testVolume, Disks: r.opened(allDisks), Hint: r.hint})
	r.must(err)
	r.must(j.Attach(r.disks[5]))
	unused := int64(len(r.world.ReadFile(pathOf(5), logName(r.hint.generation)))) - r.hint.end
	if after, _ := r.traffic(5); after-before > unused+128<<10 {
		t.Errorf("a clean open read %d bytes of a disk", after-before)
	}
}

func TestAttachLetsCommitsGoOn(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(0, 1, 2)
	r.journal.options.Serial = false
	late := r.opened([]int{3, 4, 5})
	var group sync.WaitGroup
	group.Go(func() {
		for range 20 {
			for _, d := range late {
				r.journal.Detach(d.ID())
				if err := r.journal.Attach(d); err != nil {
					t.Error(err)
				}
			}
		}
	})
	for i := range 300 {
		r.must(r.append(set(fmt.Sprint(i), "value")))
		r.must(r.checkpoint())
	}
	group.Wait()
	r.world.PowerCut()
	r.eachAloneHas(r.records, allDisks...)
}
