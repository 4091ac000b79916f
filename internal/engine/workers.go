package engine

import (
	"sync"
	"time"
)

// workers are two goroutines, so that a long checkpoint does not hold up the index.
type workers struct {
	index, journal worker
	done           chan struct{}
	stopOnce       *sync.Once
	group          *sync.WaitGroup
}

// worker sleeps until it is stirred. It then lets a moment pass, unless it is hurried, so
// that one round of its work serves many commits.
type worker struct {
	stirred, hurried chan struct{}
}

func newWorkers() workers {
	newWorker := func() worker { return worker{make(chan struct{}, 1), make(chan struct{}, 1)} }
	return workers{index: newWorker(), journal: newWorker(), done: make(chan struct{}), stopOnce: &sync.Once{}, group: &sync.WaitGroup{}}
}

func (w worker) stir() { signal(w.stirred) }

func (w worker) hurry() {
	signal(w.hurried)
	signal(w.stirred)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (w workers) stir() {
	w.index.stir()
	w.journal.stir()
}

func (w workers) stop() {
	w.stopOnce.Do(func() { close(w.done) })
	w.group.Wait()
}

func (w workers) stopped() bool {
	select {
	case <-w.done:
		return true
	default:
		return false
	}
}

// next waits for a worker's next round, which also comes when idle fires. It returns false
// once the workers are to stop.
func (w workers) next(one worker, idle <-chan time.Time) bool {
	select {
	case <-w.done:
		return false
	case <-idle:
		return true
	case <-one.stirred:
		return w.pause(upkeepEvery, one.hurried)
	}
}

// pause ends early when hurried, and returns false once the workers are to stop.
func (w workers) pause(d time.Duration, hurried <-chan struct{}) bool {
	select {
	case <-w.done:
		return false
	case <-hurried:
	case <-time.After(d):
	}
	return true
}
