package segment

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
)

const (
	// streamingBytes is the size from which a read is taken to be part of a longer one.
	streamingBytes = 512 << 10
	// Of a stripe larger than sharedGridBytes only the chunk asked for is kept. Whole,
	// the grids of two readers would drive each other out of the cache at every read.
	sharedGridBytes = gridCacheBytes / 4
)

// piece is the part of a read that falls in one chunk.
type piece struct {
	stripe         Stripe
	position       int
	offset, length int
}

// locate returns the first piece of a range of the stripes.
func locate(in *Info, offset int64, length int) (piece, bool) {
	st, ok := in.StripeAt(offset)
	if !ok {
		return piece{}, false
	}
	within := int(offset - st.Offset)
	pc := piece{stripe: st, position: within / st.ChunkBytes(), offset: within % st.ChunkBytes()}
	pc.length = min(length, st.ChunkBytes()-pc.offset)
	return pc, true
}

func (pc piece) blocks() disk.Run {
	first := pc.offset / disk.BlockBytes
	return disk.Run{First: first, Count: (pc.offset+pc.length-1)/disk.BlockBytes + 1 - first}
}

func (pc piece) wholeBlocks() piece {
	run := pc.blocks()
	pc.offset, pc.length = run.First*disk.BlockBytes, run.Count*disk.BlockBytes
	return pc
}

// Read fills p from the stripes of a segment, with the right bytes or an error.
// Disks never write to p itself, so it may be reused whatever happens.
func (a *Array) Read(in *Info, p []byte, offset int64) error {
	if in.disputes(Range{offset, offset + int64(len(p))}) {
		return fmt.Errorf("segment %v: data and parity disagree: %w", in.ID, ErrUnreadable)
	}
	streaming := len(p) >= streamingBytes
	var pieces []piece
	var targets [][]byte
	for done := a.ahead.serve(in.ID, p, offset); done < len(p); {
		pc, ok := locate(in, offset+int64(done), len(p)-done)
		if !ok {
			return fmt.Errorf("segment %v has no byte %d: %w", in.ID, offset+int64(done), ErrUnreadable)
		}
		pieces, targets = append(pieces, pc), append(targets, p[done:done+pc.length])
		done += pc.length
	}
	errs := make([]error, len(pieces))
	parallel.Times(len(pieces), func(i int) { errs[i] = a.readPiece(in, pieces[i], targets[i], streaming) })
	return errors.Join(errs...)
}

func (a *Array) readPiece(in *Info, pc piece, p []byte, streaming bool) error {
	if s, direct := a.route(in, pc, streaming); direct {
		blocks, err := a.readBlocks(in, pc, s)
		if err == nil {
			copy(p, blocks[pc.offset%disk.BlockBytes:])
		}
		if buffer.Put(blocks); err == nil {
			return nil
		}
		a.blame(in, pc.stripe, s, err)
		streaming = false
	}
	return a.decode(in, pc, p, streaming)
}

// route says whether a piece is best read from its own chunk.
func (a *Array) route(in *Info, pc piece, streaming bool) (s source, direct bool) {
	s = a.source(in, pc.stripe, pc.position)
	// A stream will reach the missing chunk too, and decoding that reads its
	// neighbours. Serving them from the same grid reads each of them once.
	if streaming && !isLarge(in, pc.stripe) && a.needsDecoding(in, pc.stripe) {
		return s, false
	}
	return s, s.standing == sound || s.standing == slow && a.soundChunks(in, pc.stripe) < in.Code.K
}

// readBlocks is fetch for the blocks that a piece touches.
func (a *Array) readBlocks(in *Info, pc piece, s source) ([]byte, error) {
	run := pc.blocks()
	run.First += pc.stripe.FirstBlock
	return fetch(run.Count*disk.BlockBytes, func(p []byte) error {
		return s.disk.ReadBlocks(in.ID.FileName(), a.table(in, s.slot), []disk.Run{run}, p)
	})
}

func (a *Array) soundChunks(in *Info, st Stripe) (n int) {
	for position := range in.Code.N {
		if a.source(in, st, position).standing == sound {
			n++
		}
	}
	return n
}

func (a *Array) needsDecoding(in *Info, st Stripe) bool {
	for position := range in.Code.K {
		if a.source(in, st, position).standing != sound {
			return a.soundChunks(in, st) >= in.Code.K
		}
	}
	return false
}

// isLarge reports whether a stripe is too large for its readers to share one grid of it.
func isLarge(in *Info, st Stripe) bool { return gridBytes(in, wholeWidth(st)) > sharedGridBytes }

// decode serves a piece from as few columns as hold it. For a stream it takes more, in which
// the next reads will find their bytes: all, or of a large stripe a tile of them.
func (a *Array) decode(in *Info, pc piece, p []byte, streaming bool) error {
	st := pc.stripe
	subBytes := st.SubBlocks * disk.BlockBytes
	streaming = streaming || pc.length >= subBytes
	tiles := (gridBytes(in, wholeWidth(st)) + sharedGridBytes - 1) / sharedGridBytes
	if streaming && tiles == 1 {
		return a.decodeColumns(in, pc, p, wholeWidth(st))
	}
	tileBytes := (st.SubBlocks + tiles - 1) / tiles * disk.BlockBytes
	for ; len(p) > 0; p, pc.offset = p[pc.length:], pc.offset+pc.length {
		within := pc.offset % subBytes
		tileStart := within - within%tileBytes
		tileEnd := min(tileStart+tileBytes, subBytes)
		pc.length = min(len(p), tileEnd-within)
		columns := pc.blocks()
		if columns.First %= st.SubBlocks; streaming {
			columns = disk.Run{First: tileStart / disk.BlockBytes, Count: (tileEnd - tileStart) / disk.BlockBytes}
		}
		if err := a.decodeColumns(in, pc, p[:pc.length], columns); err != nil {
			return err
		}
	}
	return nil
}

func gridBytes(in *Info, columns disk.Run) int {
	return in.Code.N * in.Alpha * columns.Count * disk.BlockBytes
}

// decodeColumns serves a piece that lies within the given columns.
func (a *Array) decodeColumns(in *Info, pc piece, p []byte, columns disk.Run) error {
	key := gridKey{segment: in.ID, stripe: pc.stripe.Index, columns: columns, to: in.Code.K}
	if isLarge(in, pc.stripe) {
		key.from, key.to = pc.position, pc.position+1
	}
	load := func() (none cache.Loaded[*grid], err error) {
		g, err := a.gather(in, pc.stripe, columns, in.Code.K, nil)
		if err != nil {
			return none, err
		}
		if err := g.solve(key.keeps); err != nil {
			g.release()
			return none, err
		}
		g.retain(key.keeps)
		// A grid with holes is not offered again, since the disks may be back by then.
		return cache.Loaded[*grid]{Value: g, Bytes: g.heldBytes(), Partial: !g.complete()}, nil
	}
	return a.decoded.With(key, gridBytes(in, columns), load, func(g *grid) error {
		run := pc.blocks()
		first := run.First/pc.stripe.SubBlocks*columns.Count + run.First%pc.stripe.SubBlocks - columns.First
		for block := first; block < first+run.Count; block++ {
			if !g.known(pc.position, block) {
				return fmt.Errorf("segment %v, stripe %d: %w", in.ID, pc.stripe.Index, ErrUnreadable)
			}
		}
		copy(p, g.chunks[pc.position][first*disk.BlockBytes+pc.offset%disk.BlockBytes:])
		return nil
	})
}
