package disk

import (
	"errors"
	"slices"
)

// callBlocks is the most that one guarded call transfers. Each piece of a longer transfer
// has a deadline of its own, so a slow disk that gets on is not taken for a hung one.
const callBlocks = (4 << 20) / BlockBytes

// ReadInPieces has read fill p from runs, which hold just that many blocks, at most limit
// of them at a time.
func ReadInPieces(runs []Run, p []byte, limit int, read RunReader) error {
	runs = slices.Clone(runs)
	return InPieces(len(p)/BlockBytes, limit, func(position, count int) error {
		var front []Run
		front, runs = cutRuns(runs, count)
		return read(front, p[position*BlockBytes:][:count*BlockBytes])
	})
}

// Fills reports whether runs hold just this many bytes.
func Fills(runs []Run, bytes int) bool {
	for _, run := range runs {
		if run.Count < 0 || run.Count > bytes/BlockBytes {
			return false
		}
		bytes -= run.Count * BlockBytes
	}
	return bytes == 0
}

// cutRuns takes count blocks off the front of runs, which it changes.
func cutRuns(runs []Run, count int) (front, rest []Run) {
	for count > 0 {
		n := min(runs[0].Count, count)
		if n > 0 {
			front = append(front, Run{First: runs[0].First, Count: n})
		}
		count -= n
		if runs[0] = (Run{First: runs[0].First + n, Count: runs[0].Count - n}); runs[0].Count == 0 {
			runs = runs[1:]
		}
	}
	return front, runs
}

// InPieces calls fn at least once, for at most limit of total blocks at a time,
// and reports the damage in all the pieces as one.
func InPieces(total, limit int, fn func(position, count int) error) error {
	if total <= limit {
		return fn(0, total)
	}
	var all CorruptError
	for position := 0; position < total; position += limit {
		err := fn(position, min(limit, total-position))
		if corrupt, ok := errors.AsType[*CorruptError](err); ok {
			all.Unreadable = all.Unreadable || corrupt.Unreadable
			for _, block := range corrupt.Blocks {
				all.Blocks = append(all.Blocks, position+block)
			}
		} else if err != nil {
			return err
		}
	}
	if len(all.Blocks) > 0 {
		return &all
	}
	return nil
}
