package work

import (
	"context"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestAJobThatSucceedsAndChangesNothingIsStoppedAndReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, s := newBoard(t)
		runs := 0
		b.jobs["idle"] = Job{Key: Key{Task: "idle"}, Run: func(context.Context) error {
			runs++
			return nil
		}}
		drain(t, s)
		if found := s.Progress().Findings; runs != maxRepeats || len(found) != 1 || len(found[0].Steps) == 0 {
			t.Fatalf("it ran %d times, and status has %+v", runs, found)
		}
		time.Sleep(lastRetry)
		if drain(t, s); runs != maxRepeats+1 {
			t.Fatalf("it ran %d times in all after a rest", runs)
		}
	})
}

func TestAJobThatGetsOnIsRunForAsLongAsItTakes(t *testing.T) {
	b, s := newBoard(t)
	job := Job{Key: Key{Task: "long"}, Bytes: 10 * maxRepeats}
	job.Run = func(context.Context) error {
		job.Bytes--
		if b.jobs["long"] = job; job.Bytes == 0 {
			delete(b.jobs, "long")
		}
		return nil
	}
	b.jobs["long"] = job
	if drain(t, s); job.Bytes > 0 {
		t.Fatalf("it was stopped with %d bytes left", job.Bytes)
	}
}

func TestFreeingAJobsOwnGarbageDoesNotStartItAgain(t *testing.T) {
	for _, full := range []error{syscall.ENOSPC, syscall.EDQUOT} {
		b, s := newBoard(t)
		b.room = 100
		free := func(bytes int64) {
			b.jobs["free"] = Job{Key: Key{Task: "free"}, Frees: true, Run: func(context.Context) error {
				delete(b.jobs, "free")
				b.room += bytes
				return nil
			}}
		}
		runs := 0
		b.jobs["rewrite"] = Job{Key: Key{Task: "rewrite"}, Rank: RankReshape, Run: func(context.Context) error {
			if runs++; runs < 10 {
				b.room -= 60
				free(60)
			}
			return full
		}}
		drain(t, s)
		found := s.Progress().Findings
		if runs != 1 || len(found) != 1 || !slices.Contains(found[0].Steps[0].Command, "add") {
			t.Fatalf("after %v it ran %d times, and status has %+v", full, runs, found)
		}
		free(1)
		if drain(t, s); runs != 2 {
			t.Fatalf("after %v and a deletion it has run %d times", full, runs)
		}
	}
}
