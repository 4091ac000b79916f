package segment

import (
	"sync"
	"time"
)

const (
	// A sync of less than telltaleBytes shows how long a disk takes to seek, and not how fast
	// it writes. Up to seekTime of it is left out of the reckoning.
	telltaleBytes = 8 << 20
	seekTime      = 250 * time.Millisecond
	// Of a longer one, syncTime is taken to be the same whatever its length.
	syncTime = 40 * time.Millisecond
	// paceMemory is how much of the disks' time the pace goes by, besides the last sync's.
	paceMemory = 2 * time.Second
)

// pace measures how fast the disks make stripes durable. Its clock runs while any of them
// is writing or syncing one.
type pace struct {
	mu    sync.Mutex
	calls int
	since time.Time
	// unsynced has been written since the last sync ended, and synced before.
	unsynced, synced effort
}

type effort struct {
	dataBytes float64
	time      time.Duration
}

// during runs a call that stores this much data, not counting parity.
func (p *pace) during(dataBytes int64, call func() error) error {
	p.mu.Lock()
	p.tick()
	p.calls++
	p.mu.Unlock()
	err := call()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tick()
	if p.calls--; err == nil {
		p.unsynced.dataBytes += float64(dataBytes)
	}
	return err
}

func (p *pace) tick() {
	now := time.Now()
	if p.calls > 0 {
		p.unsynced.time += now.Sub(p.since)
	}
	p.since = now
}

// noteSync comes after a sync of all of a segment's disks.
func (p *pace) noteSync() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tick()
	p.synced, p.unsynced = p.synced.then(p.unsynced)
}

// then adds the effort that a sync has ended, and returns what is left for the next.
func (e effort) then(next effort) (sum, left effort) {
	if next.dataBytes < telltaleBytes {
		return e, effort{time: min(max(next.time-seekTime, 0), paceMemory)}
	}
	if e.time > paceMemory {
		e = effort{e.dataBytes * float64(paceMemory) / float64(e.time), paceMemory}
	}
	return effort{e.dataBytes + next.dataBytes, e.time + max(next.time-syncTime, next.time/2, 1)}, effort{}
}

// DurableIn returns how much data the disks have lately made durable in some time, if they
// have had enough to tell.
func (a *Array) DurableIn(t time.Duration) (dataBytes int64, known bool) {
	a.pace.mu.Lock()
	defer a.pace.mu.Unlock()
	e := a.pace.synced
	if e.time == 0 {
		return 0, false
	}
	return int64(min(e.dataBytes*float64(t)/float64(e.time), 1<<50)), true
}
