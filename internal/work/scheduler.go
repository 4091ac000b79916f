// Package work is the one mechanism behind all background work. Planners derive
// jobs from the volume's state, and the scheduler runs the most urgent. No job is
// stored, so work resumes after a crash by being planned again.
package work

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
)

// Rank orders jobs, lowest first.
type Rank int

// The ranks. A rebuild adds the margin of its weakest stripe to RankRebuild.
const (
	RankSweep Rank = iota
	RankReap
	RankFree
	RankHeal
	RankRebuild
	RankDrain Rank = iota + 1000
	RankDismiss
	RankAudit
	// A file that is put in order leaves dead space behind, so that comes before compaction.
	RankDefragment
	RankCompact
	RankReshape
	RankRebalance
	RankRestripe
	RankBackfill
	RankScrub
)

// Key names a job from one plan to the next.
type Key struct {
	Task    string
	Subject uint64
}

// Job is one piece of work. By the time it runs it may have been done or become
// pointless, so Run looks again.
type Job struct {
	Key  Key
	Rank Rank
	// Kind is empty for a chore that status does not show.
	Kind report.WorkKind
	// Bytes is the work left, and DoneBytes what earlier mounts did of it.
	Bytes, DoneBytes int64
	// Shared jobs touch one segment each, and may run side by side.
	Shared bool
	// Frees means that the job gives space back, for which others may be waiting.
	Frees bool
	// Mark tells new work from old under one key, where Bytes does not.
	Mark uint64
	Run  func(context.Context) error
}

// Again is what Run returns to make way for other jobs before it is finished.
type Again struct {
	DoneBytes int64
	After     time.Duration
}

func (Again) Error() string { return "the job has more to do" }

// Options connect a Scheduler to its volume.
type Options struct {
	// Plan lists the jobs that are due.
	Plan func() Plan
	// Stamp is asked for often, and must be cheap.
	Stamp func() Stamp
	// Room is the free space of the disks.
	Room func() int64
	// Started and Ended mark each spell of one kind of work.
	Started, Ended func(report.WorkKind)
	Failed         func(error)
}

// Scheduler runs jobs one step at a time.
//
// Locks are taken in the order: stepping, planning, mu.
type Scheduler struct {
	options Options
	ctx     context.Context
	wake    chan struct{}
	// stepping is held while jobs run, and planning while the queue is replaced.
	stepping, planning sync.Mutex

	mu      sync.Mutex
	queue   *queue
	last    lastPlan
	delays  map[Key]delay
	repeats map[Key]repeat
	spells  map[report.WorkKind]*spell
	noticed time.Time
	// lackingRoom counts the delays that are for want of space.
	lackingRoom int
	// freed is set when a job has given space back since the queue last ran dry, and
	// scantRoom is the room that there was when jobs last set out and found too little.
	freed     bool
	scantRoom int64
}

// New returns a scheduler whose jobs stop when ctx ends. Its first plan is due at once.
func New(ctx context.Context, o Options) *Scheduler {
	return &Scheduler{
		options: o, ctx: ctx, wake: make(chan struct{}, 1), queue: newQueue(nil, nil), last: lastPlan{outdated: pressing},
		delays: map[Key]delay{}, repeats: map[Key]repeat{}, spells: map[report.WorkKind]*spell{},
	}
}

// Retry lets failed jobs run again at once.
func (s *Scheduler) Retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.repeats)
	s.requeue(s.queue.jobs, map[Key]delay{})
}

// rouse has Run look at the queue again.
func (s *Scheduler) rouse() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// turn is one run of a job, which was at this place in the queue.
type turn struct {
	Job
	place int
}

// next returns the jobs to run now, and how long until one that asked for a pause goes on.
func (s *Scheduler) next() (batch []turn, pause time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, place := range s.queue.next(now) {
		batch = append(batch, turn{s.queue.jobs[place], place})
	}
	return batch, untilFirst(s.queue.paused, now)
}

// Step runs the most urgent jobs. If none is queued it first plans again, unless that
// would give the same. With nothing to do now, pause is the time until a job goes on, or
// zero if none will.
func (s *Scheduler) Step() (worked bool, pause time.Duration) { return s.step(true) }

func (s *Scheduler) step(awaited bool) (worked bool, pause time.Duration) {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	if s.ctx.Err() != nil {
		return false, 0
	}
	batch, _ := s.next()
	if len(batch) == 0 {
		s.refresh(awaited)
		s.retryForRoom()
		if batch, pause = s.next(); len(batch) == 0 {
			return false, pause
		}
	}
	room := s.options.Room()
	parallel.Each(batch, func(t turn) { s.conclude(t, room, s.attempt(t.Job)) })
	return true, 0
}

// conclude takes note of how a job ended, which began with this much room.
func (s *Scheduler) conclude(t turn, room int64, err error) {
	if s.ctx.Err() != nil {
		return
	}
	// A plan that began while the job ran must not outlive this.
	s.planning.Lock()
	defer s.planning.Unlock()
	s.mu.Lock()
	place := s.queue.find(t.Key, t.place)
	again, unfinished := errors.AsType[Again](err)
	notice, outdated := false, routine
	switch {
	case unfinished:
		s.setDelay(t.Key, place, delay{until: time.Now().Add(again.After)})
		s.advance(t.Kind, again.DoneBytes)
		if place >= 0 {
			s.queue.jobs[place].Bytes = max(0, t.Bytes-again.DoneBytes)
		}
	case err != nil:
		notice = s.postpone(t.Key, place, room, err)
	default:
		s.setDelay(t.Key, place, delay{})
		s.repeats[t.Key] = s.repeats[t.Key].after(t.Job)
		s.freed, outdated = s.freed || t.Frees, outdatedBy(t.Job)
		s.advance(t.Kind, t.Bytes)
		if place >= 0 {
			s.queue.take(place, delay{})
			s.queue.jobs[place].Run = nil
		}
	}
	s.last.outdated = max(s.last.outdated, outdated)
	// Run must learn of a delay that was set in another caller's step.
	s.rouse()
	s.mu.Unlock()
	if notice {
		s.options.Failed(err)
	}
}

// Exclusively runs fn while no job does. Like a job, it may change what is due.
func (s *Scheduler) Exclusively(fn func(context.Context)) {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	fn(s.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last.outdated = max(s.last.outdated, routine)
}

// Drain steps until every job is done or has failed.
func (s *Scheduler) Drain(ctx context.Context) error {
	for ctx.Err() == nil {
		worked, pause := s.Step()
		if !worked && pause == 0 {
			return s.ctx.Err()
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(pause, time.Second)):
		}
	}
	return ctx.Err()
}

// Run works until the scheduler's context ends. It sleeps until there is a new plan, or
// until a job that paused or failed is to go on.
func (s *Scheduler) Run() {
	for s.ctx.Err() == nil {
		if worked, _ := s.step(false); worked {
			continue
		}
		select {
		case <-s.ctx.Done():
		case <-s.wake:
		case <-s.nextAlarm():
		}
	}
}

// nextAlarm returns nil if no job waits for a time.
func (s *Scheduler) nextAlarm() <-chan time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	pause, retry := untilFirst(s.queue.paused, now), untilFirst(s.queue.failed, now)
	if pause == 0 && retry == 0 {
		return nil
	}
	return time.After(min(cmp.Or(pause, retry), cmp.Or(retry, pause)))
}
