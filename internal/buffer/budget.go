package buffer

import (
	"math"
	"runtime/debug"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	leastBudgetBytes, mostBudgetBytes = 64 << 20, 512 << 20
	// The budget is one part in this many of the machine's memory.
	machineParts = 8
)

// Budget is the memory that one kind of bulk work may hold: writing, reading ahead, or the
// background's I/O. It follows GOMEMLIMIT if that is set, and otherwise the memory of the
// machine or of the control group. It is worked out once.
var Budget = sync.OnceValue(func() int64 {
	machine, err := memlimit.FromSystem()
	if err != nil {
		machine = 0
	}
	if group, err := memlimit.FromCgroup(); err == nil {
		machine = min(machine, group)
	}
	return budgetFor(int64(min(machine, math.MaxInt64)), debug.SetMemoryLimit(-1))
})

// budgetFor takes math.MaxInt64 for no limit.
func budgetFor(machineBytes, limitBytes int64) int64 {
	bytes := machineBytes / machineParts
	if limitBytes != math.MaxInt64 {
		bytes = limitBytes / 2
	}
	return min(max(bytes, leastBudgetBytes), mostBudgetBytes)
}
