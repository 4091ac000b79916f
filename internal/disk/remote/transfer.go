package remote

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// The calls here carry data, and are cut into pieces that fit in a message.

const maxPayloadBlocks = maxPayloadBytes / disk.BlockBytes

func (b *backend) ReadAt(name string, p []byte, off int64) (int, error) {
	for done := 0; ; {
		want := min(len(p)-done, maxPayloadBytes)
		r := Reply{payload: p[done : done+want]}
		if err := b.call("ReadAt", &Request{Name: name, Offset: off + int64(done), Want: want}, &r); err != nil {
			return done, err
		}
		if done += len(r.payload); done == len(p) || len(r.payload) < want {
			return done, nil
		}
	}
}

func (b *backend) WriteAt(name string, p []byte, off int64) error {
	for {
		n := min(len(p), maxPayloadBytes)
		if err := b.call("WriteAt", &Request{Name: name, Offset: off, payload: p[:n]}, &Reply{}); err != nil || n == len(p) {
			return err
		}
		p, off = p[n:], off+int64(n)
	}
}

func (b *backend) WriteSync(name string, p []byte, off int64) (writeErr, syncErr error) {
	front := max(len(p)-maxPayloadBytes, 0)
	if front > 0 {
		if err := b.WriteAt(name, p[:front], off); err != nil {
			return err, nil
		}
	}
	var r Reply
	err := b.call("WriteSync", &Request{Name: name, Offset: off + int64(front), payload: p[front:]}, &r)
	if r.Written {
		return nil, err
	}
	return err, nil
}

func (b *backend) WriteBlocks(name string, t disk.Table, first int, p []byte) error {
	for {
		n := min(len(p), maxPayloadBytes)
		q := &Request{Name: name, Table: t, Run: disk.Run{First: first}, payload: p[:n]}
		if err := b.call("WriteBlocks", q, &Reply{}); err != nil || n == len(p) {
			return err
		}
		p, first = p[n:], first+maxPayloadBlocks
	}
}

func (b *backend) ReadBlocks(name string, t disk.Table, runs []disk.Run, p []byte) error {
	if !disk.Fills(runs, len(p)) {
		return fmt.Errorf("%d runs do not fill %d bytes: %w", len(runs), len(p), fs.ErrInvalid)
	}
	return disk.ReadInPieces(runs, p, maxPayloadBlocks, func(runs []disk.Run, p []byte) error {
		return b.examine("ReadBlocks", &Request{Name: name, Table: t, Runs: runs, Want: len(p)}, len(p)/disk.BlockBytes, p)
	})
}

func (b *backend) VerifyBlocks(name string, t disk.Table, run disk.Run) error {
	if run.Count < 0 {
		return fmt.Errorf("a run of %d blocks: %w", run.Count, fs.ErrInvalid)
	}
	return disk.InPieces(run.Count, maxExamineBlocks, func(position, count int) error {
		q := &Request{Name: name, Table: t, Run: disk.Run{First: run.First + position, Count: count}}
		return b.examine("VerifyBlocks", q, count, nil)
	})
}

// Project asks for plain blocks when that moves no more data, since the rows of a
// code with many sub-chunks are large. It also does for a chunk that is too large
// for the far side to take on.
func (b *backend) Project(name string, t disk.Table, chunk disk.Run, rows [][]byte, out []byte) error {
	if disk.Selects(rows) || chunk.Count < 0 || chunk.Count > maxExamineBlocks || len(out) > maxPayloadBytes {
		return disk.Project(func(runs []disk.Run, p []byte) error { return b.ReadBlocks(name, t, runs, p) }, chunk, rows, out)
	}
	return b.examine("Project", &Request{Name: name, Table: t, Run: chunk, Rows: rows, Want: len(out)}, chunk.Count, out)
}

// examine makes a call about count blocks. Callers index with the damage that it
// reports and trust the rest of out, so it holds the far side to the contract.
func (b *backend) examine(method string, q *Request, count int, out []byte) error {
	r := Reply{payload: out}
	err := b.call(method, q, &r)
	mustFill := err == nil
	if corrupt, ok := errors.AsType[*disk.CorruptError](err); ok {
		if len(corrupt.Blocks) == 0 || slices.Min(corrupt.Blocks) < 0 || slices.Max(corrupt.Blocks) >= count {
			return b.nonsense(method)
		}
		mustFill = q.Rows == nil
	}
	if mustFill && len(r.payload) != len(out) {
		return b.nonsense(method)
	}
	return err
}
