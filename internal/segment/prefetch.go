package segment

import (
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

const (
	// parcelBytes is the most of a sound chunk that a reader waits for at a time.
	parcelBytes = 2 << 20
	// A reader that asks for longBytes at once is taken to want all of a stripe.
	longBytes = 4 << 20
)

// Prefetch starts to fetch a range that a Read is likely to want, as far as there
// is memory for it. A failure is left for that Read to meet again.
func (a *Array) Prefetch(in *Info, r Range) {
	long := r.End-r.Start >= longBytes
	for r.Start < r.End {
		pc, ok := locate(in, r.Start, int(min(r.End-r.Start, parcelBytes-r.Start%disk.BlockBytes)))
		if !ok {
			return
		}
		if end, ordered := a.ahead.reach(in.ID, r.Start); ordered {
			r.Start = end
			continue
		}
		wanted, whole := Range{r.Start, r.Start + int64(pc.length)}, long && isLarge(in, pc.stripe) && a.needsDecoding(in, pc.stripe)
		if whole {
			wanted.End = pc.stripe.Range().End
		}
		p := a.ahead.order(in.ID, wanted, func() bool { return a.hasSlowChunk(in, pc.stripe) })
		if p == nil {
			return
		}
		if whole {
			InOrder(func(queued Queued) { a.fetchStripe(p, in, pc.stripe, queued) })
		} else {
			a.startParcel(p, in, pc.wholeBlocks())
		}
		r.Start = p.End
	}
}

// Lend saves Read's copy. If a range was prefetched in one piece, it calls use with the bytes,
// which use must neither change nor keep. Otherwise it reports false, and Read must do.
func (a *Array) Lend(in *Info, r Range, use func([]byte)) bool {
	return !in.disputes(r) && a.ahead.lend(in.ID, r, use)
}

// hasSlowChunk reports whether a read could now go round a disk that holds things up.
func (a *Array) hasSlowChunk(in *Info, st Stripe) bool {
	for position := range in.Code.N {
		if a.source(in, st, position).standing == slow {
			return a.soundChunks(in, st) >= in.Code.K
		}
	}
	return false
}

// startParcel takes its place in the disk's queue at once, so that parcels keep their order.
func (a *Array) startParcel(p *parcel, in *Info, pc piece) {
	start := p.Start - p.Start%disk.BlockBytes
	deliver := func(blocks []byte, err error) {
		if err != nil {
			buffer.Put(blocks)
			a.ahead.deliver(p, 0, nil)
		} else {
			a.ahead.deliver(p, start, [][]byte{blocks})
		}
	}
	s, direct := a.route(in, pc, true)
	if !direct {
		go func() {
			blocks := buffer.Get(pc.length)
			deliver(blocks, a.decode(in, pc, blocks, true))
		}()
		return
	}
	go a.reading.join(s.disk)[0].take(func() {
		if a.ahead.wants(p) {
			deliver(a.readBlocks(in, pc, s))
		} else {
			a.ahead.deliver(p, 0, nil)
		}
	})
}

// fetchStripe fills a parcel with all the data of a stripe. Decoding a chunk reads its
// neighbours, and a stream will want those too.
func (a *Array) fetchStripe(p *parcel, in *Info, st Stripe, queued Queued) {
	var data [][]byte
	if g, err := a.gather(in, st, wholeWidth(st), in.Code.K, queued); err == nil {
		isData := func(position int) bool { return position < in.Code.K }
		if g.solve(isData) == nil && g.complete() {
			g.retain(isData)
			data = g.chunks[:in.Code.K]
		} else {
			g.release()
		}
	}
	a.ahead.deliver(p, st.Offset, data)
}
