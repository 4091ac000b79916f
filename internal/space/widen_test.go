package space_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/metadata"
)

const crampedDiskBytes = 32 << 20

// newCramped has just written a checkpoint that is too large for its logs.
func newCramped(t *testing.T) (*logtest.Rig, *engine.Store) {
	r := logtest.New(t, 3, 2, 1, crampedDiskBytes)
	store, value, random := (*engine.Store)(r.Store), make([]byte, 32<<10), rand.NewChaCha8([32]byte{})
	for i := range 200 {
		_, _ = random.Read(value)
		r.Check(r.Tree.SetXattr(r.Ino(fmt.Sprint(i)), "user.filler", value, 0))
		r.Check(errors.Join(r.Commit.Sync(), store.Maintain()))
		if i >= 64 && store.Cramped() {
			r.Space.Measure()
			return r, store
		}
	}
	t.Fatal("the journal is never cramped")
	return nil, nil
}

// takenByAnUpdate returns the free space that an update which changes nothing costs.
func takenByAnUpdate(r *logtest.Rig) int64 {
	before := r.Space.FreeBytes()
	_, err := r.Space.Update(space.Steady, func(*metadata.Tx) error { return nil })
	r.Check(err)
	return before - r.Space.FreeBytes()
}

func TestTheNextUpdateGivesACrampedJournalItsRoom(t *testing.T) {
	r, store := newCramped(t)
	taken := takenByAnUpdate(r)
	if r.Check(store.Maintain()); taken <= 0 || store.Cramped() {
		t.Fatalf("the journal got %d bytes, and cramped is %v", taken, store.Cramped())
	}
}

func TestWideningLeavesRoomForASegment(t *testing.T) {
	ample, _ := newCramped(t)
	wanted := takenByAnUpdate(ample)
	r, _ := newCramped(t)
	// Another program leaves three quarters of that. Each disk has half of the data.
	for _, path := range r.Paths {
		r.World.SetCapacity(path, crampedDiskBytes-(r.Space.FreeBytes()-wanted*3/4)/2)
	}
	r.Space.Measure()
	if taken := takenByAnUpdate(r); r.Space.FreeBytes() < r.Space.SegmentBytes() {
		t.Fatalf("the journal wanted %d bytes, took %d and left %d", wanted, taken, r.Space.FreeBytes())
	}
}
