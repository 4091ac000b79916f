package journal

import (
	"maps"
	"math/rand/v2"
	"testing"
)

const (
	// longLogTestBytes is well over what a search reads past the tip.
	longLogTestBytes = 3 * searchBytes
	bulkBytes        = 256 << 10
)

var threeDisks = []int{0, 1, 2}

// bulk commits records that do not compress until done reports true.
func (r *rig) bulk(done func() bool) {
	r.Helper()
	noise := rand.NewChaCha8([32]byte{})
	for i := byte(0); !done(); i++ {
		value := make([]byte, bulkBytes)
		_, _ = noise.Read(value)
		r.must(r.append(Change{Key: []byte{i % 8}, Value: value}))
	}
}

// longLogs returns a journal that has used both its logs in full, and has just reopened the first.
func longLogs(t *testing.T) *rig {
	r := newRig(t, 1, longLogTestBytes)
	r.mount(threeDisks...)
	for range 2 {
		r.must(r.checkpoint())
		r.bulk(r.journal.CheckpointDue)
	}
	return r
}

// mountReads crashes, mounts from a hint, and returns the most that was read of one disk.
func (r *rig) mountReads(hint Mark) (most int64) {
	r.Helper()
	head := r.journal.Head()
	r.world.Kill()
	r.unmount()
	r.world.Restart()
	var before [testDisks]int64
	for _, i := range threeDisks {
		before[i], _ = r.traffic(i)
	}
	j, err := Open(Options{Volume: testVolume, Disks: r.opened(threeDisks), Hint: hint, LogBytes: r.logBytes})
	r.must(err)
	r.must(j.Replay(hint, func([]Change) error { return nil }))
	for _, i := range threeDisks {
		r.must(j.Attach(r.disks[i]))
		after, _ := r.traffic(i)
		most = max(most, after-before[i])
	}
	if r.journal = j; !j.Head().Same(head) {
		r.Fatalf("the mount ends at commit %d, not at %d", j.Head().seq, head.seq)
	}
	return most
}

func TestAMountFromAHintReadsNoWholeLogOrCheckpoint(t *testing.T) {
	r := longLogs(t)
	check := func(when string, hint Mark) {
		t.Helper()
		missed := r.journal.Head().end - hint.end
		if read := r.mountReads(hint); read > searchBytes+maxWindowBytes+2*missed+2*bulkBytes+64<<10 {
			t.Errorf("%s, a mount read %d bytes of one disk", when, read)
		}
	}
	r.journal.LeaveReceipts(false)
	check("while a checkpoint is due", r.journal.Head())

	r.must(r.checkpoint())
	r.journal.LeaveReceipts(true)
	check("after an unmount", r.journal.Head())

	hint := r.journal.Head()
	r.fill(10)
	check("after a crash", hint)

	r.bulk(func() bool { return r.journal.Head().end > longLogTestBytes/2 })
	r.journal.LeaveReceipts(true)
	hint = r.journal.Head()
	hint.holders = nil
	check("from a reader's hint", hint)
	r.eachAloneHas(r.records, 0)
}

func TestAHoleLongerThanASearchIsNotTakenForTheEnd(t *testing.T) {
	r := longLogs(t)
	r.must(r.checkpoint())
	from := r.journal.Head()
	r.bulk(func() bool { return r.journal.Head().end > from.end+searchBytes+4*maxWindowBytes })
	to := r.journal.Head()
	r.journal.LeaveReceipts(false)
	r.fill(3)
	head, want := r.journal.Head(), maps.Clone(r.records)
	r.must(r.disks[0].WriteSync(logName(head.generation), make([]byte, to.end-from.end), from.end))
	for _, receipt := range []string{"with a receipt", "without one"} {
		j, err := Open(Options{Volume: testVolume, Disks: r.opened([]int{0}), Hint: from})
		if r.must(err); j.Head().seq != head.seq {
			t.Errorf("%s, the history ends at commit %d, not at %d", receipt, j.Head().seq, head.seq)
		}
		r.world.DeleteFile(pathOf(0), twinName(0))
	}
	r.eachAloneHas(want, 1)
}
