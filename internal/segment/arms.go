package segment

import (
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
)

// A drive has one arm. Two long reads that it serves side by side each cost it a seek for
// every request, and one after the other only one in all. So reading ahead, rebuilding and
// scrubbing take turns on each disk, in the order in which they asked. A read that a program
// is waiting for takes no turn. Writes of stripes have a queue of their own, since
// programs wait for those.

// remoteTurns run at once on a disk of another machine, to keep its link busy.
const remoteTurns = 8

// arms has a queue for each disk that is in demand. Callers bound the queues, by the
// memory that their reads will need.
type arms struct {
	mu     sync.Mutex
	queues map[*disk.Disk]*queue
}

type queue struct {
	free, most int
	waiting    []chan struct{}
}

// turn is a place in a disk's queue.
type turn struct {
	arms  *arms
	disk  *disk.Disk
	begun chan struct{}
}

// join returns a turn on each disk, which the caller must take. Callers come in the same
// order on all of them.
func (a *arms) join(disks ...*disk.Disk) []turn {
	a.mu.Lock()
	defer a.mu.Unlock()
	turns := make([]turn, len(disks))
	for i, d := range disks {
		turns[i] = a.joinOne(d)
	}
	return turns
}

func (a *arms) joinOne(d *disk.Disk) turn {
	t := turn{a, d, make(chan struct{})}
	q := a.queues[d]
	if q == nil {
		q = &queue{free: 1, most: 1}
		if disk.IsRemote(d.Path()) {
			q.free, q.most = remoteTurns, remoteTurns
		}
		if a.queues == nil {
			a.queues = map[*disk.Disk]*queue{}
		}
		a.queues[d] = q
	}
	if q.free > 0 {
		q.free--
		close(t.begun)
	} else {
		q.waiting = append(q.waiting, t.begun)
	}
	return t
}

// take waits for the turn, and spends it on read.
func (t turn) take(read func()) {
	<-t.begun
	read()
	t.arms.mu.Lock()
	defer t.arms.mu.Unlock()
	q := t.arms.queues[t.disk]
	if len(q.waiting) > 0 {
		close(q.waiting[0])
		q.waiting = q.waiting[1:]
	} else if q.free++; q.free == q.most {
		delete(t.arms.queues, t.disk)
	}
}

// writeInTurn has the write of a chunk wait for those before it.
func (a *Array) writeInTurn(d *disk.Disk, write func() error) (err error) {
	a.writing.join(d)[0].take(func() { err = write() })
	return err
}

// Queued is called once some work on a stripe has its first turns. It may be called again.
type Queued func()

func unordered() {}

// InOrder starts work on a stripe, and returns once that has its first turns or has ended.
// What is started next then comes after it on every drive.
func InOrder(work func(Queued)) {
	queued := make(chan struct{})
	done := sync.OnceFunc(func() { close(queued) })
	go func() {
		defer done()
		work(done)
	}()
	<-queued
}

// inTurns calls read for each of some disks at once, when its turn has come. With a nil
// queued it takes no turns.
func (a *Array) inTurns(disks []*disk.Disk, queued Queued, read func(i int)) {
	if queued == nil {
		parallel.Times(len(disks), read)
		return
	}
	turns := a.reading.join(disks...)
	queued()
	parallel.Times(len(turns), func(i int) { turns[i].take(func() { read(i) }) })
}
