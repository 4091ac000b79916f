package admit_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

func dataNeed(bytes int64) space.Need { return space.Need{Class: space.Grows, DataBytes: bytes} }

func resize(r *logtest.Rig, capacity int64) {
	for _, path := range r.Paths {
		r.World.SetCapacity(path, capacity)
	}
}

func TestASearchFirstMeasuresTheDisksAfresh(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, roomy)
	resize(r, 2*roomy)
	if rest, err := r.Admit.Look(dataNeed(3 * roomy)); rest != nil || err != nil {
		t.Fatalf("room that has turned up gave %+v, %v", rest, err)
	}
}

func TestASearchInVainIsRepeatedOnlyOnceSomethingHasChanged(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, roomy)
	tooMuch := dataNeed(10 * roomy)
	// The first may have the journal give room back, which is a change.
	for range 2 {
		if err := r.Admit.Find(tooMuch); !errors.Is(err, space.ErrFull) {
			t.Fatalf("the search gave %v", err)
		}
	}
	if rest, err := r.Admit.Look(tooMuch); rest != nil || !errors.Is(err, space.ErrFull) {
		t.Fatalf("with nothing changed, it gave %+v, %v", rest, err)
	}
	r.Ino("file")
	if rest, err := r.Admit.Look(tooMuch); rest == nil || rest.AimBytes != tooMuch.DataBytes {
		t.Fatalf("after a change, it gave %+v, %v", rest, err)
	}
}

func TestASearchTakesBackWhatTheJournalNoLongerNeeds(t *testing.T) {
	const files = 100
	r := logtest.New(t, 3, 2, 1, roomy)
	need, value, random := dataNeed(r.Space.FreeBytes()*95/100), make([]byte, 32<<10), rand.NewChaCha8([32]byte{})
	for i := range files {
		_, _ = random.Read(value)
		r.Check(r.Tree.SetXattr(r.Ino(fmt.Sprint(i)), "user.filler", value, 0))
	}
	r.Check(errors.Join(r.Commit.Sync(), (*engine.Store)(r.Store).Maintain()))
	for i := range files {
		r.Remove(fmt.Sprint(i))
	}
	rest, err := r.Admit.Look(need)
	if rest == nil {
		t.Fatalf("the journal is in nobody's way: %v", err)
	}
	r.Check(rest.Finish())
}

func TestDisksThatLeaveDuringASearchAreNotCalledFull(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, roomy)
	rest, err := r.Admit.Look(dataNeed(10 * roomy))
	r.Check(err)
	r.World.Unplug(r.Paths[0])
	r.World.Unplug(r.Paths[1])
	r.Pool.Look()
	if err := rest.Finish(); err == nil || errors.Is(err, space.ErrFull) {
		t.Fatalf("the search gave %v", err)
	}
}
