package work

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// No job may loop, whatever its planner gets wrong. One that fails waits twice as long
// each time. One that succeeds and yet is planned again unchanged is soon taken to have
// failed. One that lacks room is tried sooner only if there is more room than it had,
// and not merely because what it left behind has been freed.

const (
	firstRetry, lastRetry = 10 * time.Second, time.Hour
	failureNoticeInterval = time.Minute
	// maxRepeats allows for a job that a change of files has made due again as it ended.
	maxRepeats  = 3
	maxFindings = 4
)

// delay keeps back a job that failed, or that asked for a pause.
type delay struct {
	err     error
	until   time.Time
	backoff time.Duration
}

// lackOfRoom is 1 for a delay that is for want of space, and otherwise 0.
func (d delay) lackOfRoom() int {
	if disk.IsFull(d.err) {
		return 1
	}
	return 0
}

// repeat counts the successes of a job that every plan since has listed unchanged.
type repeat struct {
	bytes int64
	mark  uint64
	count int
}

func (r repeat) after(job Job) repeat {
	if r.bytes != job.Bytes || r.mark != job.Mark {
		r = repeat{bytes: job.Bytes, mark: job.Mark}
	}
	r.count++
	return r
}

var errStalled = errors.New("it ends each time with as much left to do, so it has been stopped")

// attempt runs a job, unless it is going round in circles. Such a job then gets one try
// after each delay, and it is the next plan that tells whether that did the work.
func (s *Scheduler) attempt(job Job) error {
	s.mu.Lock()
	circling := s.repeats[job.Key].after(job).count > maxRepeats
	rested := s.delays[job.Key].err != nil
	s.mu.Unlock()
	if !circling {
		return job.Run(s.ctx)
	}
	if rested {
		if err := job.Run(s.ctx); err != nil {
			return err
		}
	}
	return fmt.Errorf("the background job %q makes no progress: %w", job.Key.Task, errStalled)
}

// setDelay replaces the delay of a job, whose place is negative if it is no longer
// planned. The lock is held.
func (s *Scheduler) setDelay(key Key, place int, d delay) {
	old := s.delays[key]
	s.lackingRoom += d.lackOfRoom() - old.lackOfRoom()
	if s.delays[key] = d; d.err == nil && d.until.IsZero() {
		delete(s.delays, key)
	}
	if place >= 0 {
		s.queue.take(place, old)
		s.queue.put(place, d)
	}
}

// postpone delays a job that has failed, and says whether to give notice. The lock is held.
func (s *Scheduler) postpone(key Key, place int, room int64, err error) (notice bool) {
	if disk.IsFull(err) && s.lackingRoom == 0 {
		s.scantRoom = room
	}
	last := s.delays[key]
	backoff := min(max(2*last.backoff, firstRetry), lastRetry)
	s.setDelay(key, place, delay{err, time.Now().Add(backoff), backoff})
	if notice = last.err == nil && time.Since(s.noticed) > failureNoticeInterval; notice {
		s.noticed = time.Now()
	}
	return notice
}

// retryForRoom lets jobs that lacked space run again, if others have freed enough to matter.
func (s *Scheduler) retryForRoom() {
	room := s.options.Room()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.freed && room > s.scantRoom && s.lackingRoom > 0 {
		s.scantRoom = room
		for key, d := range s.delays {
			if disk.IsFull(d.err) {
				s.delays[key] = delay{err: d.err}
			}
		}
		s.requeue(s.queue.jobs, s.delays)
	}
	s.freed = false
}

// addFinding lists a failure, if it is one of the first few that differ.
func addFinding(findings []report.Finding, err error) []report.Finding {
	if len(findings) == maxFindings {
		return findings
	}
	f := report.Finding{Gravity: report.Caution, Message: err.Error()}
	if slices.ContainsFunc(findings, func(other report.Finding) bool { return other.Message == f.Message }) {
		return findings
	}
	again := report.Step{Why: "Once the cause is gone, take up the work again:", Command: []string{"wait", report.MountPoint}}
	switch {
	case disk.IsFull(err):
		f.Steps = []report.Step{{Why: "Make room: delete files, free space on the disks, or add one:", Command: []string{"add", report.MountPoint, report.NewDisk}}, again}
	case errors.Is(err, errStalled):
		f.Steps = []report.Step{{Why: "To check and mend the records that the work is planned from:", Command: []string{"scrub", report.MountPoint}}}
	default:
		f.Steps = []report.Step{again}
	}
	return append(findings, f)
}
