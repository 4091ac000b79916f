package evidence

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/metadata"
)

// Bytes is some ranges of some files. A file with none has no entry.
type Bytes map[metadata.Ino][]metadata.Range

func (b Bytes) add(file metadata.Ino, r metadata.Range) {
	if r.Empty() {
		return
	}
	if ranges := b[file]; len(ranges) > 0 && ranges[len(ranges)-1].End == r.Start {
		ranges[len(ranges)-1].End = r.End
	} else {
		b[file] = append(ranges, r)
	}
}

// Without returns the bytes that other lacks, in order.
func (b Bytes) Without(other Bytes) Bytes {
	left := Bytes{}
	for file, ranges := range b {
		holes, done := sorted(other[file]), int64(0)
		for _, r := range sorted(ranges) {
			done = max(done, r.Start)
			for ; len(holes) > 0 && holes[0].Start < r.End; holes = holes[1:] {
				left.add(file, metadata.Range{Start: done, End: holes[0].Start})
				done = max(done, holes[0].End)
			}
			left.add(file, metadata.Range{Start: done, End: r.End})
			done = max(done, r.End)
		}
	}
	return left
}

func sorted(ranges []metadata.Range) []metadata.Range {
	return slices.SortedFunc(slices.Values(ranges), func(a, b metadata.Range) int { return cmp.Compare(a.Start, b.Start) })
}
