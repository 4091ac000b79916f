package snapshot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/delta"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// Progress is told how much data has been sent, of about how much.
type Progress func(doneBytes, totalBytes int64)

// ErrHungUp means that whoever was reading a stream has stopped.
var ErrHungUp = errors.New("the stream's reader has hung up")

type outlet struct{ io.Writer }

func (o outlet) Write(p []byte) (int, error) {
	n, err := o.Writer.Write(p)
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrHungUp, err)
	}
	return n, err
}

// Send writes the stream that leads to a snapshot: from an earlier one, or with no such name from
// nothing. Some replica may then depend on the snapshot, so the schedule no longer thins it.
func (k *Keeper) Send(ctx context.Context, to io.Writer, since, name string, progress Progress) error {
	ctx, end := k.begin(ctx)
	defer end()
	both, unpin, err := k.pinNamed(since, name)
	if err != nil {
		return err
	}
	defer unpin()
	if both[0].Number >= both[1].Number {
		return fmt.Errorf("--since needs an earlier snapshot than %q, and %q is not one", name, since)
	}
	if s := both[1]; s.Origin != history.ByHand && k.Admit.MayDestroy() {
		s.Origin = history.ByHand
		if err := errors.Join(k.update(space.Frees, func(tx *engine.Tx) error { history.Put(tx, s); return nil }), k.Sync()); err != nil {
			return err
		}
	}
	return k.sendAll(ctx, to, both, stream.Position{}, progress)
}

// sendAll writes the stream from the first of some snapshots through all the others.
func (k *Keeper) sendAll(ctx context.Context, to io.Writer, chain []history.Snapshot, start stream.Position, progress Progress) error {
	if chain[len(chain)-1].Highest > stream.MaxIno {
		return errors.New("the volume's inode numbers are too high for a stream; copy its files with rsync")
	}
	// Counting takes a pass over the changes, which must not hold up the data.
	var total atomic.Int64
	counting, stop := context.WithCancel(ctx)
	var counter sync.WaitGroup
	defer counter.Wait()
	defer stop()
	counter.Go(func() { total.Store(k.count(counting, chain, start)) })

	w, done := stream.NewWriter(outlet{to}), int64(0)
	for i, s := range chain[1:] {
		base, from := chain[i], startOf(i, start)
		sender := delta.Sender{Pair: delta.Pair{Store: k.Store, From: base, To: s, Reader: k.Tree}, Prefetch: k.Prefetch, Sent: func(bytes int64) {
			done += bytes
			progress(done, max(done, total.Load()))
		}}
		err := w.Begin(stream.Header{
			ID: s.ID, Base: base.ID, Highest: tree.Ino(s.Highest), BaseHighest: tree.Ino(base.Highest),
			Name: s.Name, Created: time.Unix(max(0, s.Created.Unix()), int64(s.Created.Nanosecond())), Automatic: s.Origin != history.ByHand, From: from,
		})
		if err == nil {
			err = sender.Send(ctx, w, from)
		}
		if err == nil {
			err = w.End()
		}
		if err != nil {
			return fmt.Errorf("sending the snapshot %q: %w", s.Name, err)
		}
	}
	return nil
}

func startOf(link int, start stream.Position) stream.Position {
	if link > 0 {
		return stream.Position{}
	}
	return start
}

// count sums the data of a chain. The sending meets any failure too, and reports it.
func (k *Keeper) count(ctx context.Context, chain []history.Snapshot, start stream.Position) (total int64) {
	for i, s := range chain[1:] {
		bytes, _ := delta.Pair{Store: k.Store, From: chain[i], To: s}.Bytes(ctx, startOf(i, start))
		total += bytes
	}
	return total
}
