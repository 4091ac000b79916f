package work

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

// spell is an unbroken run of one kind of work.
type spell struct {
	since time.Time
	// earlierBytes were done before the spell, and tell nothing of its speed.
	earlierBytes, doneBytes int64
}

// trackSpells follows the queue. The lock is held.
func (s *Scheduler) trackSpells() (started, ended []report.WorkKind) {
	due := map[report.WorkKind]bool{}
	for _, job := range s.queue.jobs {
		if due[job.Kind] = true; job.Kind != "" && s.spells[job.Kind] == nil {
			s.spells[job.Kind] = &spell{since: time.Now(), earlierBytes: job.DoneBytes}
			started = append(started, job.Kind)
		}
	}
	for kind := range s.spells {
		if !due[kind] {
			delete(s.spells, kind)
			ended = append(ended, kind)
		}
	}
	return started, ended
}

func (s *Scheduler) advance(kind report.WorkKind, bytes int64) {
	if sp := s.spells[kind]; sp != nil {
		sp.doneBytes += bytes
	}
}

// Progress is the state of the queue.
type Progress struct {
	// Work lists what is due, whether or not it can be done.
	Work []report.Work
	// Moving has the kinds with a job that has not failed.
	Moving map[report.WorkKind]bool
	// Findings says why the jobs that have failed cannot go on.
	Findings []report.Finding
}

// Progress describes the work that is due.
func (s *Scheduler) Progress() Progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := Progress{Work: []report.Work{}, Moving: map[report.WorkKind]bool{}}
	for _, job := range s.queue.jobs {
		if job.Run == nil {
			continue
		}
		if err := s.delays[job.Key].err; err == nil {
			p.Moving[job.Kind] = true
		} else {
			p.Findings = addFinding(p.Findings, err)
		}
		sp := s.spells[job.Kind]
		if sp == nil {
			continue
		}
		i := slices.IndexFunc(p.Work, func(w report.Work) bool { return w.Kind == job.Kind })
		if i < 0 {
			done := sp.earlierBytes + sp.doneBytes
			i, p.Work = len(p.Work), append(p.Work, report.Work{Kind: job.Kind, DoneBytes: done, TotalBytes: done})
		}
		p.Work[i].TotalBytes += job.Bytes
	}
	for i, w := range p.Work {
		if sp := s.spells[w.Kind]; sp.doneBytes > 0 && p.Moving[w.Kind] {
			p.Work[i].SecondsLeft = 1 + int64(time.Since(sp.since).Seconds()*float64(w.TotalBytes-w.DoneBytes)/float64(sp.doneBytes))
		}
	}
	return p
}
