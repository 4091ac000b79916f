package stripelog

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Data that background work moves has a head of its own. It comes a whole stripe at a time,
// so that no commit finds a tail to cut short.

// leastCarryBytes is what is moved at a time on a volume that is short of room.
const leastCarryBytes = 4 << 20

func (l *Log) movedHead() *head { return &l.heads[streamHeads] }

func (l *Log) subChunkBytes(code *codec.Code, shardBytes int64) int64 {
	return cmp.Or(l.parts.SubChunkBytes, segment.SubChunkBytes(code, shardBytes))
}

// StripeBytes is the data in the stripes that moved data would get now, or zero if the
// volume's code is unknown.
func (l *Log) StripeBytes() int64 {
	code, err := l.parts.Array.Code(l.parts.Pool.View().Code)
	if err != nil {
		return 0
	}
	return l.parts.Commit.StripeBytes(l.subChunkBytes(code, l.parts.Space.ShardBytes()) * int64(code.Alpha()*code.Params().K))
}

// CarryBytes is how much the next Carry should bring. It waits until there is memory for that.
func (l *Log) CarryBytes() (int64, error) {
	if !l.parts.Space.Roomy() {
		return leastCarryBytes, nil
	}
	h := l.movedHead()
	if err := l.parts.Admit.Check(space.Moves); err != nil {
		return 0, err
	}
	if err := l.open(h, space.Moves); err != nil {
		return 0, err
	}
	w := h.open()
	if w == nil {
		return leastCarryBytes, nil
	}
	stripeBytes, err := l.parts.Commit.AwaitMemory(w)
	// How much content fills a stripe with frames is not known.
	if w.Framed() {
		return max(w.Lacks(stripeBytes), leastCarryBytes), err
	}
	return cmp.Or(w.Lacks(stripeBytes), leastCarryBytes), err
}

// Carry takes over p, which is from buffer.Get, and puts it in the log for background work.
// It may use the room kept for that. The spans stay valid since only that work frees segments.
func (l *Log) Carry(p []byte, level int) ([]metadata.Span, error) {
	if err := l.parts.Admit.Check(space.Moves); err != nil {
		return nil, err
	}
	if h := l.movedHead(); l.choose(h) == h {
		whole := l.put(h, func(w *segment.Writer) segment.Range { return w.AppendStripe(p) })
		if whole.Length > 0 {
			l.parts.Catalog.Unpin(whole.Segment)
			l.parts.Commit.SyncIfDue()
			return []metadata.Span{whole}, nil
		}
	}
	defer buffer.Put(p)
	var spans []metadata.Span
	for some := range slices.Chunk(p, leastCarryBytes) {
		s, err := l.append(l.movedHead(), space.Moves, some, level)
		if err != nil {
			return nil, err
		}
		s.Release()
		spans = append(spans, s.Spans...)
	}
	return spans, nil
}
