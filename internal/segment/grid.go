package segment

import (
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// grid is some columns of a stripe in memory. Column c is block c of every
// sub-chunk of every chunk, and decodes on its own, so damage in different
// columns does not add up.
type grid struct {
	in      *Info
	stripe  Stripe
	code    *codec.Code
	columns disk.Run
	queued  Queued
	// chunks holds, by position, α rows of columns.Count blocks. It is nil for a
	// chunk that was neither read nor decoded.
	chunks [][]byte
	// bad marks the blocks that did not come sound from their slot's own disk, and copied
	// those of them that came from a copy. A chunk's row in copied may be nil.
	bad, copied [][]bool
	// denied is a refusal to open one of the shards.
	denied error
	// lost marks the columns that could not be decoded, and disputed those in which
	// not even a sound block can be trusted.
	lost, disputed []bool
	sources        []source
	readBytes      int64
}

func (g *grid) blocks() int { return g.in.Alpha * g.columns.Count }

func wholeWidth(st Stripe) disk.Run { return disk.Run{Count: st.SubBlocks} }

// missing reports whether no disk has given a block.
func (g *grid) missing(position, block int) bool {
	return g.bad[position][block] && (g.copied[position] == nil || !g.copied[position][block])
}

func (g *grid) whole(position int) bool {
	for block := range g.blocks() {
		if g.missing(position, block) {
			return false
		}
	}
	return true
}

// have says which chunks are sound throughout a column, and counts them.
func (g *grid) have(column int) (have []bool, count int) {
	have = make([]bool, len(g.chunks))
	for position, bad := range g.bad {
		have[position] = true
		for block := column; block < len(bad) && have[position]; block += g.columns.Count {
			have[position] = !g.missing(position, block)
		}
		if have[position] {
			count++
		}
	}
	return have, count
}

// shortfall is how many more chunks the worst column needs.
func (g *grid) shortfall() (most int) {
	for column := range g.columns.Count {
		_, count := g.have(column)
		most = max(most, g.in.Code.K-count)
	}
	return most
}

// solve decodes the bad blocks of the wanted chunks, in every column that allows it.
func (g *grid) solve(wanted func(position int) bool) error {
	whole, count, needed := make([]bool, len(g.chunks)), 0, false
	for position := range g.chunks {
		if whole[position] = g.whole(position); whole[position] {
			count++
		} else if wanted(position) {
			needed = true
			if g.chunks[position] == nil {
				g.chunks[position] = buffer.Get(g.blocks() * disk.BlockBytes)
			}
		}
	}
	if !needed {
		return nil
	}
	if count >= g.in.Code.K {
		return g.code.Decode(g.chunks, whole)
	}
	// What a denied shard holds is out of reach, and must not be taken for lost.
	if g.denied != nil && g.shortfall() > 0 {
		return fmt.Errorf("%w; chown the shards to the user who runs msrfs", g.denied)
	}
	for column := range g.columns.Count {
		if err := g.solveColumn(column); err != nil {
			return err
		}
	}
	return nil
}

func (g *grid) solveColumn(column int) error {
	have, count := g.have(column)
	if count < g.in.Code.K {
		g.lost[column] = true
		return nil
	}
	narrow := g.column(column)
	defer recycle(narrow)
	if err := g.code.Decode(narrow, have); err != nil {
		return err
	}
	for position, chunk := range g.chunks {
		for row := 0; chunk != nil && !have[position] && row < g.in.Alpha; row++ {
			copy(blockOf(chunk, row*g.columns.Count+column), blockOf(narrow[position], row))
		}
	}
	return nil
}

// column copies one column out, as a stripe of its own. The caller recycles it.
func (g *grid) column(column int) [][]byte {
	narrow := make([][]byte, len(g.chunks))
	for position, chunk := range g.chunks {
		if chunk != nil {
			narrow[position] = buffer.Get(g.in.Alpha * disk.BlockBytes)
			for row := range g.in.Alpha {
				copy(blockOf(narrow[position], row), blockOf(chunk, row*g.columns.Count+column))
			}
		}
	}
	return narrow
}

func recycle(chunks [][]byte) {
	for _, chunk := range chunks {
		buffer.Put(chunk)
	}
}

func blockOf(p []byte, i int) []byte { return p[i*disk.BlockBytes : (i+1)*disk.BlockBytes] }

// known reports whether a block of a wanted chunk is right after solve.
func (g *grid) known(position, block int) bool {
	column := block % g.columns.Count
	return !g.disputed[column] && (!g.missing(position, block) || !g.lost[column])
}

func (g *grid) complete() bool {
	return !slices.Contains(g.lost, true) && !slices.Contains(g.disputed, true)
}

// lostRanges lists the data that a solved grid of whole width does not know.
func (g *grid) lostRanges() []Range {
	return g.dataRanges(func(position, block int) bool { return !g.known(position, block) })
}

// dataIn lists the data in the marked columns of a grid of whole width.
func (g *grid) dataIn(columns []bool) []Range {
	return g.dataRanges(func(_, block int) bool { return columns[block%len(columns)] })
}

// dataRanges says where in the segment the chosen blocks of a grid of whole width lie.
func (g *grid) dataRanges(chosen func(position, block int) bool) (ranges []Range) {
	for position := range g.in.Code.K {
		for _, run := range runsOf(g.blocks(), func(block int) bool { return chosen(position, block) }) {
			start := g.stripe.Offset + int64(position*g.blocks()+run.First)*disk.BlockBytes
			ranges = append(ranges, Range{start, start + int64(run.Count)*disk.BlockBytes})
		}
	}
	return ranges
}

// runsOf groups the chosen ones among n blocks.
func runsOf(n int, chosen func(block int) bool) (runs []disk.Run) {
	for block := range n {
		switch last := len(runs) - 1; {
		case !chosen(block):
		case last >= 0 && runs[last].First+runs[last].Count == block:
			runs[last].Count++
		default:
			runs = append(runs, disk.Run{First: block, Count: 1})
		}
	}
	return runs
}

// store writes the chosen blocks of a chunk of whole width to a disk, and counts their bytes.
func (a *Array) store(g *grid, position int, d *disk.Disk, chosen func(block int) bool) (written int64, err error) {
	table := a.table(g.in, g.sources[position].slot)
	for _, run := range runsOf(g.blocks(), chosen) {
		p := g.chunks[position][run.First*disk.BlockBytes:][:run.Count*disk.BlockBytes]
		if err := a.writeInTurn(d, func() error { return d.WriteBlocks(g.in.ID.FileName(), table, g.stripe.FirstBlock+run.First, p) }); err != nil {
			g.chunks[position] = nil // the call may still be reading it
			return written, err
		}
		written += int64(len(p))
	}
	return written, nil
}

// retain recycles all the chunks but those kept.
func (g *grid) retain(kept func(position int) bool) {
	for position, chunk := range g.chunks {
		if !kept(position) {
			buffer.Put(chunk)
			g.chunks[position] = nil
		}
	}
}

func (g *grid) release() { g.retain(func(int) bool { return false }) }

func (g *grid) heldBytes() (n int) {
	for _, chunk := range g.chunks {
		n += len(chunk)
	}
	return n
}
