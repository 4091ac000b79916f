package segment

import (
	"bytes"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// A fault in memory between encoding and checksumming leaves a chunk that passes its
// checksums and does not fit the others. It may be data as well as parity, so neither
// wins. Any k chunks fit together, so k+1 can only show that one is wrong. With k+2, leaving
// out the wrong one is the only way to make the rest fit. A column that is shown to be
// wrong and cannot be put right is disputed. Nothing is written to it and nothing is
// decoded from it: a chunk rebuilt from a wrong one would side with it from then on.

// misfits returns the columns in which the chunks that have marks are not of one stripe.
// More than k are marked.
func misfits(code *codec.Code, chunks [][]byte, have []bool) ([]bool, error) {
	trial, basis := make([][]byte, len(chunks)), make([]bool, len(chunks))
	var checked []int
	taken := 0
	for position, chunk := range chunks {
		switch {
		case !have[position]:
		case taken < code.Params().K:
			trial[position], basis[position] = chunk, true
			taken++
		default:
			trial[position], checked = buffer.Get(len(chunk)), append(checked, position)
			defer buffer.Put(trial[position])
		}
	}
	if err := code.Decode(trial, basis); err != nil {
		return nil, err
	}
	blocks := len(chunks[checked[0]]) / disk.BlockBytes
	wrong := make([]bool, blocks/code.Alpha())
	for _, position := range checked {
		for block := range blocks {
			if !bytes.Equal(blockOf(trial[position], block), blockOf(chunks[position], block)) {
				wrong[block%len(wrong)] = true
			}
		}
	}
	return wrong, nil
}

// compare holds the chunks of a gathered grid against each other. It marks as bad those
// that it finds wrong, decides anew which columns are disputed, and returns the columns
// that did not fit.
func (g *grid) compare() (unfit []bool, err error) {
	n, k := g.in.Code.N, g.in.Code.K
	whole, wholeCount := make([]bool, n), 0
	for position := range whole {
		if whole[position] = g.whole(position); whole[position] {
			wholeCount++
		}
	}
	unfit = make([]bool, g.columns.Count)
	if wholeCount > k {
		if unfit, err = misfits(g.code, g.chunks, whole); err != nil {
			return nil, err
		}
	}
	for column := range unfit {
		have, count := g.have(column)
		decided := true
		if count > k && (unfit[column] || count > wholeCount) {
			if unfit[column], decided, err = g.compareColumn(column, have, count); err != nil {
				return nil, err
			}
		}
		// With fewer, the chunk that dissented before may just be the one that is away.
		g.disputed[column] = !decided || g.disputed[column] && count < min(n, k+2)
	}
	return unfit, nil
}

func (g *grid) compareColumn(column int, have []bool, count int) (unfit, decided bool, err error) {
	narrow := g.column(column)
	defer recycle(narrow)
	wrong, err := misfits(g.code, narrow, have)
	if err != nil || !wrong[0] {
		return false, true, err
	}
	for position := 0; position < len(have) && count >= g.in.Code.K+2 && !g.in.Sealed(); position++ {
		if !have[position] {
			continue
		}
		others := slices.Clone(have)
		others[position] = false
		if wrong, err = misfits(g.code, narrow, others); err != nil || !wrong[0] {
			g.outvote(position, column)
			return true, true, err
		}
	}
	return true, false, nil
}

// outvote has a chunk's part of a column decoded from the others.
func (g *grid) outvote(position, column int) {
	if s := g.sources[position]; s.disk != nil && !g.bad[position][column] {
		s.disk.CountChecksumErrors(1)
	}
	for block := column; block < g.blocks(); block += g.columns.Count {
		if g.bad[position][block] = true; g.copied[position] != nil {
			g.copied[position][block] = false
		}
	}
}

// columnsOf says which of some columns of a stripe hold bytes of some ranges.
func (st Stripe) columnsOf(ranges []Range, columns disk.Run) []bool {
	marks := make([]bool, columns.Count)
	for _, r := range ranges {
		start, end := max(r.Start, st.Offset)-st.Offset, min(r.End, st.Range().End)-st.Offset
		for at := start - start%disk.BlockBytes; at < end; at += disk.BlockBytes {
			if column := int(at/disk.BlockBytes)%st.SubBlocks - columns.First; column >= 0 && column < columns.Count {
				marks[column] = true
			}
		}
	}
	return marks
}

// Discard drops what was decoded or read ahead of a segment.
func (a *Array) Discard(id ID) {
	a.decoded.Forget(func(key gridKey) bool { return key.segment == id })
	a.ahead.forget(id)
}
