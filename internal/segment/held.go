package segment

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
)

// heldStripe is a stripe in memory. Its data stays until it is synced. Its parity stays only
// until it is written, and is worked out again should a disk need it a second time.
type heldStripe struct {
	Stripe
	data []byte
	// lent counts the lanes that may be reading the stripe, under the writer's lock.
	lent int
	// unwritten counts the parity chunks that no lane has written yet.
	unwritten atomic.Int32

	encoding sync.Mutex
	parity   []byte
	// readers counts the disk calls that may be reading parity.
	readers int
}

func newHeldStripe(st Stripe, data []byte, code codec.Params) *heldStripe {
	h := &heldStripe{Stripe: st, data: data}
	h.unwritten.Store(int32(code.N - code.K))
	return h
}

// bytes is the memory that the stripe takes, or soon will.
func (h *heldStripe) bytes(code codec.Params) int64 {
	if h.unwritten.Load() <= 0 {
		return h.DataBytes
	}
	return int64(h.ChunkBytes() * code.N)
}

// write passes a chunk to store. If that fails it may still be reading, so the memory is
// not used again.
func (h *heldStripe) write(code *codec.Code, position int, store func(chunk []byte) error) error {
	k := code.Params().K
	if position < k {
		return store(h.data[position*h.ChunkBytes():][:h.ChunkBytes()])
	}
	parity, err := h.borrowParity(code)
	if err == nil {
		err = store(parity[(position-k)*h.ChunkBytes():][:h.ChunkBytes()])
	}
	if err != nil {
		return err
	}
	h.encoding.Lock()
	defer h.encoding.Unlock()
	if h.readers--; h.unwritten.Add(-1) <= 0 && h.readers == 0 {
		buffer.Put(h.parity)
		h.parity = nil
	}
	return nil
}

func (h *heldStripe) borrowParity(code *codec.Code) ([]byte, error) {
	h.encoding.Lock()
	defer h.encoding.Unlock()
	if h.parity == nil {
		parity := buffer.Get((code.Params().N - code.Params().K) * h.ChunkBytes())
		chunks := slices.Collect(slices.Chunk(h.data, h.ChunkBytes()))
		if err := code.Encode(slices.AppendSeq(chunks, slices.Chunk(parity, h.ChunkBytes()))); err != nil {
			return nil, err
		}
		h.parity = parity
	}
	h.readers++
	return h.parity, nil
}

// recycle is for a stripe that is synced, and that no lane has.
func (h *heldStripe) recycle() {
	buffer.Put(h.data)
	buffer.Put(h.parity)
}
