package evidence

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// readFrames keeps those of a segment that has been freed, as read does its shape.
func (a *Atlas) readFrames(tx *engine.Tx) error {
	for id := range a.segments {
		m, err := ledger.Frames(tx, id)
		if err != nil {
			return err
		}
		if len(m) > 0 {
			a.frames[id] = m
		}
	}
	return nil
}

// unit returns how much of some content stands or falls as one, and an offset in each block of the
// segment that it needs. That is all of a frame that is compressed or sealed. With no block, the
// records do not say where the content is.
func (a *Atlas) unit(in *segment.Info, offset, most int64) (length int64, blocks []int64) {
	if in == nil {
		return most, nil
	}
	if in.Framing == nil {
		return min(most, restOfBlock(offset)), []int64{offset}
	}
	m := a.frames[in.ID]
	i := slices.IndexFunc(m, func(s frames.Series) bool {
		return s.Content <= offset && offset < s.Content+s.Count*int64(s.ContentBytes)
	})
	if i < 0 {
		return most, nil
	}
	s, contentBytes, storedBytes := m[i], int64(m[i].ContentBytes), int64(m[i].StoredBytes)
	before := (offset - s.Content) / contentBytes
	stored := s.Stored + before*storedBytes
	if storedBytes == 1 {
		at := padded(in, stored)
		return min(most, s.Count-before, restOfPiece(in, at)), []int64{at}
	}
	for end := stored + storedBytes; stored < end; {
		at := padded(in, stored)
		blocks, stored = append(blocks, at), stored+restOfPiece(in, at)
	}
	return min(most, s.Content+(before+1)*contentBytes-offset), blocks
}

func restOfBlock(offset int64) int64 { return disk.BlockBytes - offset%disk.BlockBytes }

// restOfPiece counts the bytes from an offset of a framed segment to the end of its block, or to a pad.
func restOfPiece(in *segment.Info, offset int64) int64 {
	n := restOfBlock(offset)
	for _, pad := range in.Framing.Pads {
		if pad.Start > offset {
			n = min(n, pad.Start-offset)
		}
	}
	return n
}

// padded returns the offset in its segment of one of the frames' bytes.
func padded(in *segment.Info, stored int64) int64 {
	for _, pad := range in.Framing.Pads {
		if pad.Start <= stored {
			stored += pad.End - pad.Start
		}
	}
	return stored
}

// Find returns the name of the shards that hold a byte of a file, and the offset in them of a block
// that it needs. It fails if the byte is in no stripe.
func (a *Atlas) Find(file metadata.Ino, offset int64) (shard string, at int64, striped bool) {
	for p, current := range a.places {
		if !current || p.file != file || offset < p.FileOffset || offset >= p.End() {
			continue
		}
		in := a.segments[p.Span.Segment]
		if _, blocks := a.unit(in, p.Span.Offset+offset-p.FileOffset, 1); len(blocks) > 0 {
			block, striped := locate(in, blocks[0])
			return in.ID.FileName(), blocksAt(in) + int64(block.index)*disk.BlockBytes, striped
		}
	}
	return "", 0, false
}
