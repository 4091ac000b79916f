package fs

import (
	"slices"
	"sync"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/tree"
)

// queuedBytes bounds the memory of waiting writes. It is more than the kernel's
// background requests can take, so only dozens of blocked writers reach it.
const queuedBytes = 2 * backgroundRequests * wire.MaxTransferBytes

// writeQueue applies writes one at a time in the order of their arrival. That
// keeps a file in one piece in the log, and when the log must wait for the
// disks, the writes behind wait here and keep no reader from other requests.
// A write that takes several steps goes to the back after each.
type writeQueue struct {
	mu       sync.Mutex
	progress *sync.Cond
	// current is the write that the leader works on, and nil if there is no leader.
	current   *queuedWrite
	waiting   []*queuedWrite
	heldBytes int64
	received  uint64
	// fromCache counts the received writes that carried dirty pages.
	fromCache uint64
}

type queuedWrite struct {
	*wire.Write
	// writing is nil until the first step.
	writing *tree.Writing
	// number is its place in the order of arrival.
	number    uint64
	heldBytes int64
}

func newWriteQueue() *writeQueue {
	q := new(writeQueue)
	q.progress = sync.NewCond(&q.mu)
	return q
}

// lead returns w if the caller must work on it and then on all that next returns.
// Otherwise w has been left for the present leader.
func (q *writeQueue) lead(w *wire.Write) *queuedWrite {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.heldBytes >= queuedBytes {
		q.progress.Wait()
	}
	q.received++
	if w.Flags&fuse.WriteCache != 0 {
		q.fromCache++
	}
	queued := &queuedWrite{Write: w, number: q.received}
	if q.current == nil {
		q.current = queued
		return queued
	}
	queued.heldBytes = w.Compact()
	q.waiting, q.heldBytes = append(q.waiting, queued), q.heldBytes+queued.heldBytes
	return nil
}

// next returns the write whose turn it is after the leader's, which has been
// answered or else waits for another turn. Nil ends the lead.
func (q *writeQueue) next(answered bool) *queuedWrite {
	q.mu.Lock()
	defer q.mu.Unlock()
	if answered {
		q.heldBytes -= q.current.heldBytes
		q.progress.Broadcast()
	} else {
		q.waiting = append(q.waiting, q.current)
	}
	if q.current = nil; len(q.waiting) > 0 {
		q.current, q.waiting[0] = q.waiting[0], nil
		q.waiting = q.waiting[1:]
	}
	return q.current
}

// awaitAnswers waits until the writes received so far are answered, and returns how
// many of them carried dirty pages.
func (q *writeQueue) awaitAnswers() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	target, fromCache := q.received, q.fromCache
	due := func(w *queuedWrite) bool { return w != nil && w.number <= target }
	for due(q.current) || slices.ContainsFunc(q.waiting, due) {
		q.progress.Wait()
	}
	return fromCache
}
