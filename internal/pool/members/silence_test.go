package members

import (
	"slices"
	"testing"
	"time"
)

func TestADiskThatKeepsDroppingOutRestsLongerEachTimeUntilItIsSteady(t *testing.T) {
	var f Flapping
	var rests []time.Duration
	now := time.Now()
	for range 6 {
		f.Strike(now)
		rests, now = append(rests, f.rest), f.RestUntil.Add(time.Second)
	}
	f.Strike(now.Add(steadyTime))
	if want := []time.Duration{0, 0, 0, 30 * time.Second, time.Minute, 2 * time.Minute}; !slices.Equal(rests, want) || f.rest != 0 {
		t.Errorf("it rested for %v, and for %v after a steady spell", rests, f.rest)
	}
}
