package repair_test

import (
	"fmt"
	"testing"
)

// A short shard that is lengthened with zeros may have its padding back, and with that a
// stripe that was lost.
func TestAFileThatReadsAfterARebuildIsNotCalledDamaged(t *testing.T) {
	recovered := 0
	for deleted := range 3 {
		for _, cut := range []int{(deleted + 1) % 3, (deleted + 2) % 3} {
			t.Run(fmt.Sprint(deleted, cut), func(t *testing.T) {
				r := newRig(t, 3, 2, 1)
				r.put("a", 100)
				r.unmount()
				name := r.newest(at(deleted))
				r.world.DeleteFile(at(deleted), name)
				r.world.TruncateFile(at(cut), name, int64(len(r.world.ReadFile(at(cut), name)))-4096)
				// The loss is recorded while the short shard is away.
				r.world.Unplug(at(cut))
				r.mount()
				r.work()
				r.world.Replug(at(cut))
				r.work()
				if r.read("a") != nil {
					return
				}
				if recovered++; r.Status().DamagedCount > 0 {
					t.Fatal("the file reads, and is called damaged")
				}
			})
		}
	}
	if recovered == 0 {
		t.Fatal("no case recovers the file")
	}
}
