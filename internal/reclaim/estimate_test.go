package reclaim

import (
	"testing"

	"github.com/msrfs/msrfs/internal/segment"
)

// A segment still counts the content of a tail that has been moved out.
func TestContentThatWasNeverCompressedTakesAtLeastItsLength(t *testing.T) {
	in := &segment.Info{Length: 4096, Framing: &segment.Framing{ContentBytes: 8000}}
	if n, _ := new(weights).liveBytes(in, 4000); n < 4000 || n > in.Length {
		t.Fatalf("4000 bytes are taken to need %d", n)
	}
}
