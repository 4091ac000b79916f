package stripelog_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

const pieceBytes = 8 << 10

// stream appends a piece of a file that has long been written in order.
func stream(r *logtest.Rig, file int) (segment.ID, error) {
	stored, err := r.Log.Append(make([]byte, pieceBytes), stripelog.Source{File: uint64(file), RunBytes: 1 << 30})
	defer stored.Release()
	if err != nil {
		return 0, err
	}
	return stored.Spans[0].Segment, nil
}

func TestStreamsThatAlternateSoonHaveSegmentsOfTheirOwn(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, random := logtest.New(t, 4, 2, 2, roomy), rand.New(rand.NewPCG(seed, 0))
			owners := map[segment.ID]int{}
			for round := range 40 {
				for _, file := range random.Perm(4) {
					for range 1 + random.IntN(4) {
						id, err := stream(r, 1+file)
						r.Check(err)
						if owner, owned := owners[id]; owned && owner != file {
							t.Fatalf("in round %d files %d and %d share a segment", round, owner, file)
						}
						if round >= 10 {
							owners[id] = file
						}
					}
				}
			}
		})
	}
}

func TestFilesThatFollowOneAnotherStayTogether(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	for file := range 40 {
		for range 5 {
			_, err := stream(r, 1+file)
			r.Check(err)
		}
	}
	if want := (40*5*pieceBytes + segmentBytes - 1) / segmentBytes; r.Catalog.Snapshot().Len() != want {
		t.Fatalf("there are %d segments, and the data fills %d", r.Catalog.Snapshot().Len(), want)
	}
}

func TestStreamsFillAVolumeAsFarAsOneWriterDoes(t *testing.T) {
	fill := func(files int) (pieces int) {
		r := logtest.New(t, 4, 2, 2, 10<<20)
		for ; ; pieces++ {
			_, err := stream(r, 1+pieces%files)
			if disk.IsFull(err) {
				return pieces
			}
			r.Check(err)
		}
	}
	if one, four := fill(1), fill(4); four < one-1 {
		t.Fatalf("one writer stored %d pieces, and four %d", one, four)
	}
}
