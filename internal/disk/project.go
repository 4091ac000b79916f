package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/msrfs/msrfs/gf"
	"github.com/msrfs/msrfs/internal/buffer"
)

// RunReader fills p with checked blocks, as Backend.ReadBlocks does.
type RunReader func(runs []Run, p []byte) error

// Project is Backend.Project on an open file.
func (t Table) Project(f BlockFile, chunk Run, rows [][]byte, out []byte) error {
	if err := t.check(chunk); err != nil {
		return err
	}
	return Project(func(runs []Run, p []byte) error { return t.Read(f, runs, p) }, chunk, rows, out)
}

// Selects reports whether each row merely copies one sub-chunk. Project then
// reads no more than it returns, and straight into out.
func Selects(rows [][]byte) bool {
	_, ok := selection(rows)
	return ok
}

// Project is Backend.Project on any source of blocks.
func Project(read RunReader, chunk Run, rows [][]byte, out []byte) error {
	subBlocks, err := subChunkBlocks(chunk, rows, len(out))
	if err != nil {
		return err
	}
	if picked, ok := selection(rows); ok {
		return read.subChunks(chunk, subBlocks, picked, out)
	}

	used := usedColumns(rows)
	if len(used) == 0 {
		clear(out)
		return nil
	}
	subBytes := subBlocks * BlockBytes
	in := buffer.Get(len(used) * subBytes)
	defer buffer.Put(in)
	if err := read.subChunks(chunk, subBlocks, used, in); err != nil {
		return err
	}
	narrow := make([][]byte, len(rows))
	for i, row := range rows {
		for _, column := range used {
			narrow[i] = append(narrow[i], row[column])
		}
	}
	gf.Combine(narrow, slices.Collect(slices.Chunk(in, subBytes)), slices.Collect(slices.Chunk(out, subBytes)))
	return nil
}

// subChunkBlocks checks that the arguments of a projection agree.
func subChunkBlocks(chunk Run, rows [][]byte, outBytes int) (int, error) {
	if len(rows) > 0 && len(rows[0]) > 0 {
		alpha := len(rows[0])
		blocks := chunk.Count / alpha
		ragged := slices.ContainsFunc(rows, func(row []byte) bool { return len(row) != alpha })
		if !ragged && blocks > 0 && blocks*alpha == chunk.Count && len(rows)*blocks*BlockBytes == outBytes {
			return blocks, nil
		}
	}
	return 0, fmt.Errorf("%d rows do not project %d blocks onto %d bytes: %w", len(rows), chunk.Count, outBytes, fs.ErrInvalid)
}

// projectedBytes is how much a projection reads.
func projectedBytes(chunk Run, rows [][]byte) int {
	if len(rows) == 0 || len(rows[0]) == 0 || slices.ContainsFunc(rows, func(row []byte) bool { return len(row) != len(rows[0]) }) {
		return 0
	}
	return chunk.Count / len(rows[0]) * len(usedColumns(rows)) * BlockBytes
}

// selection returns the sub-chunk that each row copies, if none does more.
func selection(rows [][]byte) ([]int, bool) {
	picked := make([]int, len(rows))
	for i, row := range rows {
		picked[i] = slices.IndexFunc(row, nonzero)
		if picked[i] < 0 || row[picked[i]] != 1 || slices.ContainsFunc(row[picked[i]+1:], nonzero) {
			return nil, false
		}
	}
	return picked, true
}

func nonzero(coefficient byte) bool { return coefficient != 0 }

func usedColumns(rows [][]byte) []int {
	var used []int
	for column := range rows[0] {
		if slices.ContainsFunc(rows, func(row []byte) bool { return row[column] != 0 }) {
			used = append(used, column)
		}
	}
	return used
}

func (read RunReader) subChunks(chunk Run, subBlocks int, subChunks []int, p []byte) error {
	runs := make([]Run, len(subChunks))
	for i, sub := range subChunks {
		runs[i] = Run{chunk.First + sub*subBlocks, subBlocks}
	}
	err := read(runs, p)
	if corrupt, ok := errors.AsType[*CorruptError](err); ok {
		for i, position := range corrupt.Blocks {
			corrupt.Blocks[i] = subChunks[position/subBlocks]*subBlocks + position%subBlocks
		}
		slices.Sort(corrupt.Blocks)
		corrupt.Blocks = slices.Compact(corrupt.Blocks)
	}
	return err
}
