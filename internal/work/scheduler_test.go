package work

import (
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

// board plans each of its jobs until that has succeeded.
type board struct {
	jobs       map[string]Job
	generation uint64
	room       int64
	ran, told  []string
}

func newBoard(t *testing.T) (*board, *Scheduler) {
	b := &board{jobs: map[string]Job{}}
	return b, New(t.Context(), Options{
		Plan: func() Plan {
			return Plan{Jobs: slices.Collect(maps.Values(b.jobs)), Generation: b.generation}
		},
		Stamp:   func() Stamp { return Stamp{b.generation, uint64(len(b.jobs))} },
		Room:    func() int64 { return b.room },
		Started: func(kind report.WorkKind) { b.told = append(b.told, "start "+string(kind)) },
		Ended:   func(kind report.WorkKind) { b.told = append(b.told, "end "+string(kind)) },
		Failed:  func(err error) { b.told = append(b.told, err.Error()) },
	})
}

func (b *board) add(name string, rank Rank, kind report.WorkKind, outcomes ...error) {
	b.jobs[name] = Job{Key: Key{Task: name}, Rank: rank, Kind: kind, Bytes: 10, Run: func(context.Context) (err error) {
		if b.ran = append(b.ran, name); len(outcomes) == 0 {
			delete(b.jobs, name)
			return nil
		}
		err, outcomes = outcomes[0], outcomes[1:]
		return err
	}}
}

func drain(t *testing.T, s *Scheduler) {
	t.Helper()
	if err := s.Drain(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestUrgentWorkOvertakesAJobBetweenItsSlices(t *testing.T) {
	b, s := newBoard(t)
	b.add("scrub", RankScrub, "", Again{DoneBytes: 4})
	s.Step()
	b.add("safer", RankRebuild+2, "")
	b.add("weakest", RankRebuild, "")
	s.Replan()
	drain(t, s)
	if want := []string{"scrub", "weakest", "safer", "scrub"}; !slices.Equal(b.ran, want) {
		t.Fatalf("ran %v, want %v", b.ran, want)
	}
}

func TestAFailedJobStaysDueAndRunsAgainWhenTheDisksChange(t *testing.T) {
	b, s := newBoard(t)
	b.add("stuck", RankRebuild, report.WorkRebuild, errors.New("no room"))
	b.add("fine", RankRebuild+1, report.WorkRebuild)
	drain(t, s)
	p := s.Progress()
	want := []report.Work{{Kind: report.WorkRebuild, DoneBytes: 10, TotalBytes: 20}}
	if !slices.Equal(p.Work, want) || p.Moving[report.WorkRebuild] || len(p.Findings) != 1 || p.Findings[0].Message != "no room" {
		t.Fatalf("progress is %+v", p)
	}
	b.generation++
	drain(t, s)
	if want := []string{"start rebuild", "no room", "end rebuild"}; !slices.Equal(b.told, want) || len(s.Progress().Work) > 0 {
		t.Fatalf("told %v, want %v", b.told, want)
	}
}

func TestAJobThatLackedSpaceRunsAgainOnlyOnceSomeIsFreed(t *testing.T) {
	b, s := newBoard(t)
	b.add("rebuild", RankRebuild, "", syscall.ENOSPC)
	b.add("broken", RankDrain, "", syscall.EIO)
	b.add("scrub", RankScrub, "")
	drain(t, s)
	b.add("compact", RankCompact, "")
	compact := b.jobs["compact"]
	compact.Frees = true
	b.jobs["compact"] = compact
	b.room++
	drain(t, s)
	if want := []string{"rebuild", "broken", "scrub", "compact", "rebuild"}; !slices.Equal(b.ran, want) {
		t.Fatalf("ran %v, want %v", b.ran, want)
	}
}
