package work

import "time"

// A plan may cost a pass over every segment, so one is made only if it could differ from
// the last: the volume's stamp has changed, or a job has ended. An idle volume is never
// planned. On a busy one something always changes, so after each plan there is a rest that
// grows with the number of segments, and planning takes the same small share of the time
// at any size. What is pressing gets a shorter rest. A caller that waits for the work to
// end gets none.

const (
	// Each restSegments segments earn one restUnit, so a small volume never rests.
	restSegments = 1000
	restUnit     = 150 * time.Millisecond
	// pressingShare is how many times shorter the rest is for a pressing change.
	pressingShare = 10
	// A plan of much damage costs far more than its size says, and is followed by a rest of
	// costFactor times as long.
	costFactor  = 20
	longestRest = 5 * time.Minute
)

// Stamp sums up all that the planners depend on. While it stays the same, and no job
// runs, they would list the same jobs.
type Stamp struct {
	// Pressing covers what redundancy depends on, and Routine what any write changes.
	Pressing, Routine uint64
}

// Plan is the jobs that are due.
type Plan struct {
	Jobs []Job
	// Generation changes whenever jobs that failed might now succeed.
	Generation uint64
	// Segments is the size of the volume, and so the cost of planning again.
	Segments int
}

// staleness says how badly the queue needs to be planned again.
type staleness int

const (
	current staleness = iota
	routine
	pressing
)

// lastPlan is what the scheduler remembers of the making of its queue.
type lastPlan struct {
	stamp      Stamp
	generation uint64
	at         time.Time
	rest       time.Duration
	// outdated is what the jobs that have ended since make of it. It is pressing only
	// once the queue is dry.
	outdated staleness
}

// Replan replaces the queue, whatever the stamp says.
func (s *Scheduler) Replan() {
	s.planning.Lock()
	defer s.planning.Unlock()
	s.replan()
}

// Refresh replaces the queue if the plan is out of date and its rest is over. Otherwise
// it costs no more than a stamp.
func (s *Scheduler) Refresh() { s.refresh(false) }

// refresh is Refresh. For a caller that awaits the end of all work, a dry queue has no rest.
func (s *Scheduler) refresh(awaited bool) {
	s.planning.Lock()
	defer s.planning.Unlock()
	if s.planDue(s.options.Stamp(), awaited) {
		s.replan()
	}
}

func (s *Scheduler) planDue(stamp Stamp, awaited bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	stale, dry := current, s.queue.ready.Len() == 0
	if stamp.Routine != s.last.stamp.Routine || s.last.outdated != current {
		stale = routine
	}
	if stamp.Pressing != s.last.stamp.Pressing {
		stale = pressing
	}
	if dry {
		stale = max(stale, s.last.outdated)
	}
	switch rested := time.Since(s.last.at); {
	case stale == current:
		return false
	case awaited && dry && s.queue.paused.Len() == 0:
		return true
	case stale == pressing:
		return rested >= s.last.rest/pressingShare
	default:
		return rested >= s.last.rest
	}
}

// replan is called with planning held.
func (s *Scheduler) replan() {
	// The stamp comes first, so that a change during the plan calls for another.
	stamp, began := s.options.Stamp(), time.Now()
	plan := s.options.Plan()
	sortByRank(plan.Jobs)

	s.mu.Lock()
	delays, repeats := map[Key]delay{}, map[Key]repeat{}
	if plan.Generation == s.last.generation {
		for _, job := range plan.Jobs {
			if d, ok := s.delays[job.Key]; ok {
				delays[job.Key] = d
			}
			if r, ok := s.repeats[job.Key]; ok {
				repeats[job.Key] = r
			}
		}
	}
	s.repeats = repeats
	s.requeue(plan.Jobs, delays)
	s.last = lastPlan{stamp: stamp, generation: plan.Generation, at: time.Now(), rest: restAfter(plan, time.Since(began))}
	started, ended := s.trackSpells()
	s.mu.Unlock()

	for _, kind := range started {
		s.options.Started(kind)
	}
	for _, kind := range ended {
		s.options.Ended(kind)
	}
}

func restAfter(plan Plan, took time.Duration) time.Duration {
	if plan.Segments < restSegments {
		return 0
	}
	return min(max(time.Duration(plan.Segments/restSegments)*restUnit, costFactor*took), longestRest)
}

// requeue makes the queue anew, and tells Run. The lock is held.
func (s *Scheduler) requeue(jobs []Job, delays map[Key]delay) {
	s.queue, s.delays, s.lackingRoom = newQueue(jobs, delays), delays, 0
	for _, d := range delays {
		s.lackingRoom += d.lackOfRoom()
	}
	s.rouse()
}

// outdatedBy is what the success of a job means for the plan. What follows from a repair
// is pressing. Jobs that free space are the ones that a busy volume never runs out of.
func outdatedBy(job Job) staleness {
	if job.Frees {
		return routine
	}
	return pressing
}
