// Package populate fills a formatted volume far faster than a mount could, for the
// benchmark's rows on the limits of scale. It makes records with the calls that a
// mount uses, so it knows nothing of their layout.
package populate

import (
	"fmt"
	"path/filepath"
)

const (
	filesPerDir = 1000
	dirsPerDir  = 100
	// smallBytes is the size of all files but the first of each segment, which has the
	// rest of it. Deleting small files therefore never makes a compaction due, which
	// would find that no data is there.
	smallBytes = 512
	// stride is a prime above any count of files, so its multiples visit each once.
	stride = 2654435761
)

// Stock is the made-up content of a volume: files that fill segments, in order.
type Stock struct {
	Files, Segments int
	// SegmentBytes is the data of each segment, which has whole stripes.
	SegmentBytes int64
}

// Check refuses a stock in which too few files are small, or they are too much of a segment.
func (s Stock) Check() error {
	fewest, most := 4, int(s.SegmentBytes/smallBytes/8)
	if s.Segments < 1 || s.Files >= stride || s.Files/s.Segments < fewest || s.Files/s.Segments > most {
		return fmt.Errorf("%d files cannot be made up in %d segments, which take %d to %d each", s.Files, s.Segments, fewest, most)
	}
	return nil
}

// Path leads from the root to a file.
func Path(file int) string { return filepath.Join(Dir(file), fileName(file)) }

// Dir leads from the root to a file's directory.
func Dir(file int) string { return filepath.Join(outerName(file), innerName(file)) }

func outerName(file int) string { return fmt.Sprint("group", file/filesPerDir/dirsPerDir) }

func innerName(file int) string { return fmt.Sprint("dir", file/filesPerDir) }

// fileName multiplies by an odd number, which keeps names distinct and out of order.
func fileName(file int) string { return fmt.Sprintf("file-%08x", uint32(file)*0x9e3779b1) }

// segmentOf counts from 0.
func (s Stock) segmentOf(file int) int { return file * s.Segments / s.Files }

func (s Stock) firstFileOf(segment int) int { return (segment*s.Files + s.Segments - 1) / s.Segments }

// Scattered returns small files from all over the volume, and the cursor from which a
// later call gives others. It returns fewer than count once all have been given.
func (s Stock) Scattered(cursor, count int) (files []int, next int) {
	for ; len(files) < count && cursor < s.Files; cursor++ {
		if file := cursor * stride % s.Files; file != s.firstFileOf(s.segmentOf(file)) {
			files = append(files, file)
		}
	}
	return files, cursor
}
