package segment

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// gather reads the best `first` chunks, and then more while some column has fewer than
// k. When the slots' own disks have no more to give it turns to the copies at hand, then
// to offline disks, and last it waits for disks that are waking. With a nil queued it
// takes no turns.
func (a *Array) gather(in *Info, st Stripe, columns disk.Run, first int, queued Queued) (*grid, error) {
	code, err := a.codeOf(in)
	if err != nil {
		return nil, err
	}
	n := in.Code.N
	g := &grid{
		in: in, stripe: st, code: code, columns: columns, queued: queued, sources: make([]source, n),
		chunks: make([][]byte, n), bad: make([][]bool, n), copied: make([][]bool, n), lost: make([]bool, columns.Count),
		disputed: st.columnsOf(in.Disputed, columns),
	}
	for position := range n {
		g.bad[position] = slices.Repeat([]bool{true}, g.blocks())
	}
	if a.readOwn(g, first); g.shortfall() == 0 {
		return g, nil
	}
	tried := append(a.Copies(in), g.mixedUp()...)
	if a.readCopies(g, tried); g.shortfall() == 0 {
		return g, nil
	}
	a.readCopies(g, slices.DeleteFunc(a.copiesOn(in, a.fallbacks.Borrow()), func(c Copy) bool { return slices.Contains(tried, c) }))
	for range n {
		if g.shortfall() == 0 || !a.fallbacks.Await(func() bool { return len(a.untried(g)) > 0 }) {
			break
		}
		a.readOwn(g, g.shortfall())
	}
	return g, nil
}

// mixedUp guesses at shards that have been put back on the wrong disks. A file in which no
// block has passed may be that of any slot which has given none.
func (g *grid) mixedUp() (guesses []Copy) {
	for position, s := range g.sources {
		if g.chunks[position] == nil || s.standing > slow || slices.Contains(g.bad[position], false) {
			continue
		}
		for other, o := range g.sources {
			if other != position && !slices.Contains(g.bad[other], false) {
				guesses = append(guesses, Copy{Disk: s.disk, Slot: o.slot})
			}
		}
	}
	return guesses
}

// untried lists the positions whose disks are online, and not as the grid last knew them.
func (a *Array) untried(g *grid) (positions []int) {
	for position, s := range g.sources {
		if d := a.online(g.in.Shards[g.in.slotOf(g.stripe.Index, position)].Disk); d != nil && d != s.disk {
			positions = append(positions, position)
		}
	}
	return positions
}

// readOwn reads chunks from the disks that the record names.
func (a *Array) readOwn(g *grid, first int) {
	var order []int
	for position, last := range g.sources {
		s := a.source(g.in, g.stripe, position)
		if s.disk == nil || s.disk != last.disk {
			g.sources[position] = s
		}
		if s.disk != nil && s.disk != last.disk {
			order = append(order, position)
		}
	}
	slices.SortStableFunc(order, func(x, y int) int { return int(g.sources[x].standing - g.sources[y].standing) })
	for want := first; want > 0 && len(order) > 0; want = g.shortfall() {
		batch := order[:min(want, len(order))]
		order = order[len(batch):]
		read, errs := make([]int, len(batch)), make([]error, len(batch))
		disks := make([]*disk.Disk, len(batch))
		for i, position := range batch {
			disks[i] = g.sources[position].disk
		}
		a.inTurns(disks, g.queued, func(i int) { read[i], errs[i] = a.readInto(g, batch[i]) })
		for i, err := range errs {
			if g.readBytes += int64(read[i]); disk.IsDenied(err) {
				g.denied = cmp.Or(g.denied, err)
			}
		}
	}
}

func (a *Array) readInto(g *grid, position int) (readBytes int, err error) {
	s := &g.sources[position]
	chunk, err := a.readColumns(g, s.disk, s.slot)
	if a.blame(g.in, g.stripe, *s, err) {
		s.standing = doubtful
	}
	g.take(position, chunk, err, func(block int) { g.bad[position][block] = false })
	return len(chunk), err
}

// readCopies takes from copies the blocks that are still wanted.
func (a *Array) readCopies(g *grid, copies []Copy) {
	for _, c := range copies {
		position := g.in.positionOf(g.stripe.Index, c.Slot)
		if g.shortfall() == 0 || g.whole(position) {
			continue
		}
		chunk, err := a.readColumns(g, c.Disk, c.Slot)
		if g.readBytes += int64(len(chunk)); disk.IsDenied(err) {
			g.denied = cmp.Or(g.denied, err)
		}
		if g.copied[position] == nil {
			g.copied[position] = make([]bool, g.blocks())
		}
		g.take(position, chunk, err, func(block int) { g.copied[position][block] = true })
	}
}

// readColumns is fetch for the grid's part of one chunk.
func (a *Array) readColumns(g *grid, d *disk.Disk, slot Slot) ([]byte, error) {
	runs := []disk.Run{g.stripe.run()}
	if g.columns.Count < g.stripe.SubBlocks {
		runs = make([]disk.Run, g.in.Alpha)
		for row := range runs {
			runs[row] = disk.Run{First: g.stripe.FirstBlock + row*g.stripe.SubBlocks + g.columns.First, Count: g.columns.Count}
		}
	}
	return fetch(g.blocks()*disk.BlockBytes, func(p []byte) error {
		return d.ReadBlocks(g.in.ID.FileName(), a.table(g.in, slot), runs, p)
	})
}

// take keeps those blocks of a fetched chunk that are sound and that the grid is missing,
// and passes each to got. It takes over the buffer.
func (g *grid) take(position int, chunk []byte, err error, got func(block int)) {
	if chunk == nil {
		return
	}
	unsound := make([]bool, g.blocks())
	if corrupt := asCorrupt(err); corrupt != nil {
		for _, block := range corrupt.Blocks {
			unsound[block] = true
		}
	}
	merging := g.chunks[position] != nil
	if merging {
		defer buffer.Put(chunk)
	} else {
		g.chunks[position] = chunk
	}
	for block := range unsound {
		if unsound[block] || !g.missing(position, block) {
			continue
		}
		if merging {
			copy(blockOf(g.chunks[position], block), blockOf(chunk, block))
		}
		got(block)
	}
}
