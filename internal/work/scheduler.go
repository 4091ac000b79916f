// Package work is the one mechanism behind all background work. Planners derive
// jobs from the volume's state, and the scheduler runs the most urgent. No job is
// stored, so work resumes after a crash by being planned again.
package work

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

// Rank orders jobs, lowest first.
type Rank int

// The ranks. A rebuild adds the margin of its weakest stripe to RankRebuild.
const (
	RankSweep Rank = iota
	RankFree
	RankHeal
	RankRebuild
	RankDrain Rank = iota + 1000
	RankDismiss
	RankAudit
	RankCompact
	RankReshape
	RankRebalance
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
	// Plan lists the jobs that are due, with a number that changes whenever jobs
	// that failed might now succeed.
	Plan func() (jobs []Job, generation uint64)
	// Room is the free space of the disks.
	Room func() int64
	// Started and Ended mark each spell of one kind of work.
	Started, Ended func(report.WorkKind)
	Failed         func(error)
}

const sideBySide = 3

// Scheduler runs jobs one step at a time.
type Scheduler struct {
	options Options
	ctx     context.Context
	wake    chan struct{}
	// stepping is held while jobs run, and planning while the queue is replaced.
	stepping, planning sync.Mutex

	mu         sync.Mutex
	queue      []Job
	generation uint64
	delays     map[Key]delay
	spells     map[report.WorkKind]*spell
	noticed    time.Time
	planned    time.Time
	planCost   time.Duration
	repeats    map[Key]repeat
	// freed is set when a job has given space back since the queue last ran dry, and
	// scantRoom is the room that there was when jobs last set out and found too little.
	freed     bool
	scantRoom int64
}

// New returns a scheduler whose jobs stop when ctx ends.
func New(ctx context.Context, o Options) *Scheduler {
	return &Scheduler{options: o, ctx: ctx, wake: make(chan struct{}, 1), delays: map[Key]delay{}, repeats: map[Key]repeat{}, spells: map[report.WorkKind]*spell{}}
}

// Replan replaces the queue.
func (s *Scheduler) Replan() {
	s.planning.Lock()
	defer s.planning.Unlock()
	start := time.Now()
	jobs, generation := s.options.Plan()
	slices.SortStableFunc(jobs, func(a, b Job) int { return cmp.Compare(a.Rank, b.Rank) })

	s.mu.Lock()
	delays, repeats := map[Key]delay{}, map[Key]repeat{}
	for _, job := range jobs {
		if d, ok := s.delays[job.Key]; ok && generation == s.generation {
			delays[job.Key] = d
		}
		if r, ok := s.repeats[job.Key]; ok && generation == s.generation {
			repeats[job.Key] = r
		}
	}
	s.queue, s.delays, s.repeats, s.generation = jobs, delays, repeats, generation
	s.planned, s.planCost = start, time.Since(start)
	started, ended := s.trackSpells()
	s.mu.Unlock()

	for _, kind := range started {
		s.options.Started(kind)
	}
	for _, kind := range ended {
		s.options.Ended(kind)
	}
	if len(jobs) > 0 {
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
}

// Refresh is Replan for a timer. It keeps planning to a small part of the time on
// a volume of very many segments.
func (s *Scheduler) Refresh() {
	s.mu.Lock()
	due := time.Since(s.planned) > min(20*s.planCost, 10*time.Second)
	s.mu.Unlock()
	if due {
		s.Replan()
	}
}

// Retry lets failed jobs run again at once.
func (s *Scheduler) Retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.delays)
	clear(s.repeats)
}

// next returns the jobs to run now, or else how long until one that has not failed can run.
func (s *Scheduler) next() (batch []Job, pause time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, job := range s.queue {
		if d := s.delays[job.Key]; d.until.After(now) {
			if d.err == nil {
				pause = d.until.Sub(now)
			}
			continue
		}
		if len(batch) > 0 && (!job.Shared || job.Rank != batch[0].Rank) {
			break
		}
		if batch = append(batch, job); !job.Shared || len(batch) == sideBySide {
			break
		}
	}
	return batch, pause
}

// Step runs the most urgent jobs, planning afresh if none is queued. With nothing
// to do now, pause is the time until a job goes on, or zero if none will.
func (s *Scheduler) Step() (worked bool, pause time.Duration) {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	if s.ctx.Err() != nil {
		return false, 0
	}
	batch, _ := s.next()
	if len(batch) == 0 {
		s.retryForRoom()
		s.Replan()
		if batch, pause = s.next(); len(batch) == 0 {
			return false, pause
		}
	}
	room := s.options.Room()
	var wg sync.WaitGroup
	for _, job := range batch {
		wg.Go(func() { s.conclude(job, room, s.attempt(job)) })
	}
	wg.Wait()
	return true, 0
}

// conclude takes note of how a job ended, which began with this much room.
func (s *Scheduler) conclude(job Job, room int64, err error) {
	if s.ctx.Err() != nil {
		return
	}
	// A plan that began while the job ran must not outlive this.
	s.planning.Lock()
	defer s.planning.Unlock()
	s.mu.Lock()
	i := slices.IndexFunc(s.queue, func(queued Job) bool { return queued.Key == job.Key })
	again, unfinished := errors.AsType[Again](err)
	notice := false
	switch {
	case unfinished:
		s.delays[job.Key] = delay{until: time.Now().Add(again.After)}
		s.advance(job.Kind, again.DoneBytes)
		if i >= 0 {
			s.queue[i].Bytes = max(0, job.Bytes-again.DoneBytes)
		}
	case err != nil:
		notice = s.holdBack(job, room, err)
	default:
		delete(s.delays, job.Key)
		s.repeats[job.Key] = s.repeats[job.Key].after(job)
		s.freed = s.freed || job.Frees
		s.advance(job.Kind, job.Bytes)
		if i >= 0 {
			s.queue = slices.Delete(s.queue, i, i+1)
		}
	}
	s.mu.Unlock()
	if notice {
		s.options.Failed(err)
	}
}

// Exclusively runs fn while no job does.
func (s *Scheduler) Exclusively(fn func(context.Context)) {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	fn(s.ctx)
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

// Run works whenever a plan finds jobs, until the scheduler's context ends.
func (s *Scheduler) Run() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake:
		}
		if s.ready() {
			_ = s.Drain(s.ctx) // it fails only when the context has ended
		}
	}
}

func (s *Scheduler) ready() bool {
	batch, pause := s.next()
	return len(batch) > 0 || pause > 0
}
