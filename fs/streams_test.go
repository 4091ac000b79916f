package fs

import (
	"math/rand/v2"
	"testing"

	"github.com/msrfs/msrfs/internal/tree"
)

func TestInterleavedStreamsAreEachFetchedAheadWithNoGapOrRepeat(t *testing.T) {
	const readBytes, total = 128 << 10, 512 << 20
	var s streams
	starts := []int64{0, 1 << 30, 4096}
	fetched := make([]int64, len(starts))
	for done := int64(0); done < total; done += readBytes {
		for i, start := range starts {
			offset, length := s.follow(tree.Ino(1+i/2), start+done, readBytes)
			s.answered(tree.Ino(1+i/2), start+done, 2*promptTime)
			if length == 0 {
				continue
			}
			if next := start + done + readBytes; offset != max(fetched[i], next) || offset+length > next+mostAheadBytes(1) {
				t.Fatalf("at %d, with %d fetched, stream %d asks for %d bytes from %d", next, fetched[i], i, length, offset)
			}
			fetched[i] = offset + length
		}
	}
	for i, start := range starts {
		if ahead := fetched[i] - start - total; ahead <= mostAheadBytes(3)/2 || ahead > mostAheadBytes(3) {
			t.Errorf("stream %d ends only %d bytes ahead", i, ahead)
		}
	}
}

func TestOnlyAStreamThatWaitsGetsALongWindow(t *testing.T) {
	const readBytes, total = 1 << 20, 256 << 20
	const prompt, late tree.Ino = 1, 2
	var s streams
	ahead := map[tree.Ino]int64{}
	for done := int64(0); done < total; done += readBytes {
		for ino := prompt; ino <= late; ino++ {
			if offset, length := s.follow(ino, done, readBytes); length > 0 {
				ahead[ino] = max(ahead[ino], offset+length-done-readBytes)
			}
		}
		s.answered(prompt, done, promptTime)
		s.answered(late, done, 5*promptTime)
	}
	if ahead[prompt] != easyBytes || ahead[late] < mostAheadBytes(2) {
		t.Errorf("the prompt stream is fetched %d bytes ahead, and the late one %d", ahead[prompt], ahead[late])
	}
}

func TestScatteredReadsFetchNothingAhead(t *testing.T) {
	var s streams
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		if _, length := s.follow(1, random.Int64N(1<<30)<<12, 1<<20); length > 0 {
			t.Fatalf("%d bytes are fetched ahead", length)
		}
	}
}
