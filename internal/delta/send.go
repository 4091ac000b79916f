package delta

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// batchesAtOnce are being read or waiting to be written, each with up to readsAtOnce reads.
const batchesAtOnce, readsAtOnce = 4, 4

// Sender writes the changes between two snapshots as a stream.
type Sender struct {
	// Pair must have a Reader.
	Pair
	// Prefetch starts to fetch part of a file.
	Prefetch func(ino tree.Ino, offset, length int64)
	// Sent is told of each further amount of data, clones included.
	Sent func(bytes int64)
}

// load is a batch whose data is being read.
type load struct {
	*stream.Batch
	reads errgroup.Group
	bytes int64
}

// Send writes the Ops from a position on. The caller writes the header and the end.
func (s Sender) Send(ctx context.Context, w *stream.Writer, start stream.Position) error {
	group, ctx := errgroup.WithContext(ctx)
	loads := make(chan *load, batchesAtOnce-1)
	group.Go(func() error {
		defer close(loads)
		return s.pack(ctx, start, loads)
	})
	group.Go(func() error {
		for l := range loads {
			if err := l.reads.Wait(); err != nil {
				return err
			}
			if err := w.Write(l.Batch); err != nil {
				return err
			}
			s.Sent(l.bytes)
		}
		return nil
	})
	err := group.Wait()
	for l := range loads {
		_ = l.reads.Wait() // an earlier failure is being returned
	}
	return err
}

func (s Sender) pack(ctx context.Context, start stream.Position, loads chan<- *load) error {
	p := packer{Sender: s, ctx: ctx, loads: loads}
	defer func() {
		if p.open != nil {
			_ = p.open.reads.Wait() // only a failure leaves one
		}
	}()
	clones := newCloneFinder(s.Pair)
	if err := s.Each(ctx, start, func(c Change) error {
		switch {
		case uint64(c.Other) > s.To.Highest:
			return fmt.Errorf("the record of %q is lost", s.pathOf(c.Ino)+"/"+c.Name)
		case c.Kind == stream.Data:
			return clones.split(c, p.add)
		}
		return p.add(c.Op)
	}); err != nil {
		return err
	}
	return p.flush()
}

type packer struct {
	Sender
	ctx   context.Context
	loads chan<- *load
	open  *load
}

func (p *packer) add(op stream.Op) error {
	ino, end, fetched := tree.In(p.To, op.Ino), op.Offset+op.Length, op.Offset
	for more := true; more; more = op.Offset < end {
		if p.open == nil {
			p.open = &load{Batch: stream.NewBatch()}
			p.open.reads.SetLimit(readsAtOnce)
		}
		if op.Kind == stream.Data {
			op.Length = min(end-op.Offset, p.open.Room())
			if window := buffer.Budget() / 4; end-fetched > stream.MaxDataBytes && fetched-op.Offset < window*3/4 {
				length := min(end, op.Offset+window) - fetched
				p.Prefetch(ino, fetched, length)
				fetched += length
			}
		}
		if data, offset := p.open.Add(op), op.Offset; data != nil {
			p.open.reads.Go(func() error { return p.read(ino, data, offset) })
		}
		if op.Kind != stream.Hole {
			p.open.bytes += op.Length
		}
		if op.Offset += op.Length; p.open.Room() == 0 {
			if err := p.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *packer) read(ino tree.Ino, data []byte, offset int64) error {
	if _, err := p.Reader.Read(ino, data, offset); err != nil {
		return fmt.Errorf("%q cannot be read: %w", p.pathOf(tree.Live(ino)), err)
	}
	return nil
}

func (p *packer) flush() error {
	if p.open == nil {
		return nil
	}
	select {
	case p.loads <- p.open:
		p.open = nil
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

// Bytes sums the data in the changes from a position on, clones included.
func (p Pair) Bytes(ctx context.Context, start stream.Position) (n int64, err error) {
	err = p.Each(ctx, start, func(c Change) error {
		n += c.Address.Length
		return nil
	})
	return n, err
}
