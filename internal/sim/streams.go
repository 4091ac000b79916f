package sim

import "github.com/msrfs/msrfs/internal/tree"

// writeByTurns writes several files from their starts, a piece of each at a time, so that
// they get heads of their own.
func (s *story) writeByTurns(files []tree.Ino) {
	files = files[:min(len(files), 2+s.rng.IntN(4))]
	length := 1 + s.rng.IntN(50_000)
	for round := range 8 {
		for _, ino := range files {
			if !s.writeAt(ino, round*length, s.someContent(length)) {
				return
			}
		}
	}
}

// trickle has commits cut several stripes short, where full ones are large enough for that.
// The files are then left alone, so that the stripes are written again.
func (s *story) trickle(files []tree.Ino) {
	const length, pieces = 130 << 10, 3
	if s.options.SubChunkBytes < length {
		return
	}
	for _, ino := range files[:min(len(files), 3)] {
		for i := range pieces {
			if !s.writeAt(ino, i*length, s.randomBytes(length)) {
				return
			}
			s.sync()
		}
	}
	s.volume.Hurry()
}
