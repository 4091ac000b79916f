package sim

import (
	"bytes"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/settings"
)

// featuresOf gives any four seeds in a row neither, compression, encryption and both. Those with an
// index on a real directory, which are every twelfth, take turns too.
func featuresOf(seed uint64) disk.Features {
	return [...]disk.Features{0, disk.Compression, disk.Encryption, disk.Compression | disk.Encryption}[(seed+seed/12*3)%4]
}

var levels = []settings.Level{0, 1, 3}

// someContent compresses well, badly, not at all, or in parts.
func (s *story) someContent(n int) []byte {
	p := s.randomBytes(n)
	for part := range slices.Chunk(p, pick(s, n, n, 1+n/3)) {
		s.choose(
			choice{3, func() {}},
			choice{2, func() {
				for i := range part {
					part[i] &= 0x0f
				}
			}},
			choice{1, func() {
				word := part[:1+s.rng.IntN(min(len(part), 300))]
				copy(part, bytes.Repeat(word, len(part)/len(word)+1))
			}},
		)
	}
	return p
}

// steerCompression leaves alone a volume that is to have none.
func (s *story) steerCompression() {
	if s.levels != nil {
		s.choose(choice{2, s.setLevel}, choice{1, s.recompress})
	}
}

func (s *story) setLevel() {
	level := pick(s, levels...)
	s.levels = append(s.levels, level)
	err := s.volume.Set([]report.Setting{{Name: settings.Compression, Value: level.String()}})
	s.trace.add("set compression to %v: %v", level, err)
	s.must("setting compression", err)
	// A setting changes no file, so a side that has only that yields to one with a loose record.
	if len(s.model.loose) == 0 && len(s.disks.hurt) == 0 {
		s.levels = []settings.Level{level}
	}
}

func (s *story) recompress() { s.commanded("recompress", s.volume.Recompress()) }

func (s *story) checkLevel() {
	level := s.volume.Settings().Compression
	s.expect(slices.Contains(s.levels, level) || s.levels == nil && level == 0, "promise 1: compression is %v, and was set to one of %v", level, s.levels)
}

// plotRecompress crashes while data is being written again, and demands that the work then ends.
func (s *story) plotRecompress() {
	if s.levels == nil {
		return
	}
	s.scenes = append(s.scenes,
		scene{do: s.changeSome}, scene{do: s.useSnapshots}, scene{do: s.changeSome}, scene{do: s.setLevel}, scene{do: s.recompress},
		scene{do: s.crashWithin(pick(s, 40, 400), !s.oneIn(4), func() { s.wait() })},
		scene{do: s.heal}, scene{do: s.checkUncompressed},
	)
}

// checkUncompressed has all data stored as it is, and holds status to that.
func (s *story) checkUncompressed() {
	if s.volume.Settings().Compression != 0 || len(s.disks.hurt) > 0 || s.disks.cramped() {
		return
	}
	s.touch() // a volume that may have a rival rewrites nothing
	s.must("recompressing", s.volume.Recompress())
	room := s.wait().Space
	// Each segment's share is rounded down.
	s.expect(room.StoredBytes >= room.ContentBytes-room.ContentBytes/100-100, "with no compression, %d bytes are stored in %d", room.ContentBytes, room.StoredBytes)
}
