package work

import (
	"cmp"
	"slices"
	"time"

	"github.com/google/btree"
)

const (
	// Rebuilds of several segments keep the drives of a large volume busy. Each sweep takes the
	// memory of a listing.
	sideBySide, sweepsSideBySide = 6, 3
	treeDegree                   = 32
)

// queue is the jobs of one plan, which are known by their places in it. A rebuild has a
// job for every segment, so taking or ending one must not cost a walk over the others.
//
// Each job that is not done is in one of the three sets.
type queue struct {
	// jobs are in order of rank. One that is done has no Run.
	jobs  []Job
	ready *btree.BTreeG[int]
	// paused has the jobs that asked for a pause, and failed those that wait for another try.
	paused, failed *btree.BTreeG[alarm]
}

// alarm is the time at which a job is ready again.
type alarm struct {
	at    time.Time
	place int
}

func (a alarm) before(b alarm) bool { return cmp.Or(a.at.Compare(b.at), a.place-b.place) < 0 }

func sortByRank(jobs []Job) {
	slices.SortStableFunc(jobs, func(a, b Job) int { return cmp.Compare(a.Rank, b.Rank) })
}

// newQueue takes over jobs, which are in order of rank.
func newQueue(jobs []Job, delays map[Key]delay) *queue {
	q := &queue{
		jobs: jobs, ready: btree.NewOrderedG[int](treeDegree),
		paused: btree.NewG(treeDegree, alarm.before), failed: btree.NewG(treeDegree, alarm.before),
	}
	for place, job := range jobs {
		if job.Run != nil {
			q.put(place, delays[job.Key])
		}
	}
	return q
}

func (q *queue) waiting(d delay) *btree.BTreeG[alarm] {
	if d.err != nil {
		return q.failed
	}
	return q.paused
}

func (q *queue) put(place int, d delay) {
	if d.until.IsZero() {
		q.ready.ReplaceOrInsert(place)
	} else {
		q.waiting(d).ReplaceOrInsert(alarm{d.until, place})
	}
}

// take undoes a put with the same delay.
func (q *queue) take(place int, d delay) {
	q.ready.Delete(place)
	q.waiting(d).Delete(alarm{d.until, place})
}

// next returns the places of the jobs to run now.
func (q *queue) next(now time.Time) (batch []int) {
	for _, waiting := range []*btree.BTreeG[alarm]{q.paused, q.failed} {
		for a, ok := waiting.Min(); ok && !a.at.After(now); a, ok = waiting.Min() {
			waiting.DeleteMin()
			q.ready.ReplaceOrInsert(a.place)
		}
	}
	q.ready.Ascend(func(place int) bool {
		job := &q.jobs[place]
		if len(batch) > 0 && (!job.Shared || job.Rank != q.jobs[batch[0]].Rank) {
			return false
		}
		batch = append(batch, place)
		return job.Shared && len(batch) < sideBySide && (job.Rank != RankSweep || len(batch) < sweepsSideBySide)
	})
	return batch
}

// untilFirst is the time until the first alarm, or zero if there is none.
func untilFirst(waiting *btree.BTreeG[alarm], now time.Time) time.Duration {
	if a, ok := waiting.Min(); ok {
		return max(a.at.Sub(now), 1)
	}
	return 0
}

// find returns the place of a job that is not done, or -1. It walks the queue only if the
// job is not where it was, which happens once for each plan that overtakes it.
func (q *queue) find(key Key, was int) int {
	is := func(job Job) bool { return job.Key == key && job.Run != nil }
	if was < len(q.jobs) && is(q.jobs[was]) {
		return was
	}
	return slices.IndexFunc(q.jobs, is)
}
