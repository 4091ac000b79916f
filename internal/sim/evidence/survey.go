package evidence

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// These bound the disks at hand and the width of a code.
const (
	maxDisks = 64
	maxWidth = 16
)

// holders is a set of disks, by their places in a Survey's list.
type holders uint64

// support says which disks can give a block: those that hold it, or any k of the
// chunks of its column.
type support struct {
	direct holders
	n, k   int
	chunks [maxWidth]holders
}

func (s support) present(alive holders) (n int) {
	for _, chunk := range s.chunks[:s.n] {
		if chunk&alive != 0 {
			n++
		}
	}
	return n
}

func (s support) gives(alive holders) bool { return s.direct&alive != 0 || s.present(alive) >= s.k }

// Survey is what some disks held at one moment.
type Survey struct {
	paths []string
	// Lost is the bytes that the disks cannot give from any known place.
	Lost Bytes
	// current has the support of each block that the latest records use, and a segment
	// of which that is true.
	current map[support]segment.ID
}

// Survey checks every block on the disks.
func (a *Atlas) Survey(paths []string) Survey {
	if len(paths) > maxDisks {
		panic("evidence: too many disks")
	}
	sound := map[shard][]holders{}
	for i, path := range paths {
		a.eachBlock(path, func(b block) {
			if sound[b.shard] == nil {
				sound[b.shard] = make([]holders, shardBlocks(a.segments[b.segment]))
			}
			sound[b.shard][b.index] |= 1 << i
		})
	}
	s := Survey{paths: paths, current: map[support]segment.ID{}}
	given, failed := Bytes{}, Bytes{}
	for p, current := range a.places {
		in := a.segments[p.Span.Segment]
		for done := int64(0); done < p.Span.Length; {
			length, blocks := a.unit(in, p.Span.Offset+done, p.Span.Length-done)
			gives := len(blocks) > 0
			for _, offset := range blocks {
				at, striped := locate(in, offset)
				if !striped {
					// The journal holds a tail, for as long as the records name it.
					gives = gives && current
					continue
				}
				by := supportOf(in, at, sound)
				if gives = gives && by.gives(^holders(0)); current {
					s.current[by] = in.ID
				}
			}
			r := metadata.Range{Start: p.FileOffset + done, End: p.FileOffset + done + length}
			if done += length; gives {
				given.add(p.file, r)
			} else {
				failed.add(p.file, r)
			}
		}
	}
	s.Lost = failed.Without(given)
	return s
}

func supportOf(in *segment.Info, at position, sound map[shard][]holders) support {
	s := support{n: in.Code.N, k: in.Code.K}
	for slot := range s.n {
		blocks := sound[shard{in.ID, slot}]
		if blocks == nil {
			continue
		}
		if slot == at.slot {
			s.direct = blocks[at.index]
		}
		s.chunks[slot] = ^holders(0)
		for sub := range in.Alpha {
			s.chunks[slot] &= blocks[at.column+sub*at.stride]
		}
	}
	return s
}

// Whole returns an error unless every column in use has all its chunks, on as many disks.
func (s Survey) Whole() error {
	for by, id := range s.current {
		var used holders
		for _, chunk := range by.chunks {
			used |= chunk
		}
		if got := min(by.present(used), bits.OnesCount64(uint64(used))); got < by.n {
			return fmt.Errorf("a column of segment %v has only %d sound chunks of %d", id, got, by.n)
		}
	}
	if len(s.Lost) > 0 {
		return fmt.Errorf("%v cannot be decoded", s.Lost)
	}
	return nil
}

// Fatal returns the disks of up to count groups whose loss would cost some byte, or nil
// if there are none.
func (s Survey) Fatal(groups [][]string, count int) []string {
	return s.fatal(groups, min(count, len(groups)), []string{})
}

func (s Survey) fatal(groups [][]string, count int, gone []string) []string {
	if count > 0 {
		for i := range len(groups) - count + 1 {
			if found := s.fatal(groups[i+1:], count-1, slices.Concat(gone, groups[i])); found != nil {
				return found
			}
		}
		return nil
	}
	var alive holders
	for i, path := range s.paths {
		if !slices.Contains(gone, path) {
			alive |= 1 << i
		}
	}
	for by := range s.current {
		if !by.gives(alive) {
			return gone
		}
	}
	return nil
}
