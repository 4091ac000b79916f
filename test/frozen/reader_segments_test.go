package frozen

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/msrfs/msrfs/test/rig"
)

type segment struct {
	code
	id, capacity, length uint64
	dealt, framed        bool
	// subBlocks has the blocks in a sub-chunk of each stripe.
	subBlocks []uint64
	slots     []slot
	salt      [16]byte
	pads      [][2]uint64
}

// A slot's shard may lack the stripes from gapStart to gapEnd.
type slot struct{ disk, gapStart, gapEnd uint64 }

func (r *reader) segment(id uint64) segment {
	f := fields(r.records[key("s", id)])
	flags := f.number()
	s := segment{id: id, dealt: flags&2 != 0, framed: flags&8 != 0}
	s.code = code{string(f.text()), int(f.number()), int(f.number()), int(f.number()), int(f.number())}
	s.capacity, s.length = f.number(), f.number()
	for range f.number() {
		count := f.number()
		s.subBlocks = append(s.subBlocks, slices.Repeat([]uint64{f.number()}, int(count))...)
	}
	for range f.number() {
		s.slots = append(s.slots, slot{f.number(), f.number(), f.number()})
	}
	r.demand(f.number() == 0, "no lost range")
	if s.framed {
		s.salt = [16]byte(f.take(16))
		f.skip(4)
		for range f.number() {
			s.pads = append(s.pads, [2]uint64{f.number(), f.number()})
		}
	}
	r.demand(flags < 16 && len(f) == 0, "no more in a segment's record")
	return s
}

// content returns what the addresses and places of a segment count.
func (r *reader) content(id uint64) []byte {
	if r.contents[id] == nil {
		s := r.segment(id)
		p := r.segmentBytes(s)
		r.demand(r.master == nil || s.salt != [16]byte{}, "only sealed segments in an encrypted volume")
		if s.framed {
			p = r.unframe(s, p)
		}
		r.contents[id] = slices.Clip(p)
	}
	return r.contents[id]
}

func (r *reader) unframe(s segment, stored []byte) (content []byte) {
	for _, pad := range slices.Backward(s.pads) {
		end := min(pad[1], uint64(len(stored)))
		r.met[innerPad] = r.met[innerPad] || end < uint64(len(stored))
		stored = slices.Delete(stored, int(min(pad[0], end)), int(end))
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	rig.Check(r, err)
	defer decoder.Close()
	var at uint64
	for _, k := range slices.Sorted(maps.Keys(r.records)) {
		if !strings.HasPrefix(k, key("f", s.id)) {
			continue
		}
		f := fields(r.records[k])
		r.demand(f.number() == uint64(len(content)) && f.number() == at, "frames that follow one another")
		for len(f) > 0 {
			kind, contentBytes, storedBytes := f.number(), f.number(), f.number()
			for range kind / 2 {
				if at+storedBytes > uint64(len(stored)) {
					return content
				}
				p := stored[at:][:storedBytes]
				if s.salt != [16]byte{} {
					p = r.unsealContent(s, at, p)
				}
				if kind%2 == 1 {
					p, err = decoder.DecodeAll(p, nil)
					rig.Check(r, err)
				}
				r.met[[]trait{rawFrame, zstdFrame}[kind%2]] = true
				r.demand(uint64(len(p)) == contentBytes, "as much content as the frame's series says")
				content, at = append(content, p...), at+storedBytes
			}
		}
	}
	return content
}

func (r *reader) segmentBytes(s segment) (p []byte) {
	step, first := uint64(1), uint64(0)
	if s.dealt {
		step = uint64(s.k)
	}
	for stripe, subBlocks := range s.subBlocks {
		blocks, chunks := uint64(s.alpha)*subBlocks, make([][]byte, s.n)
		for c := range chunks {
			number := (s.id + uint64(stripe)*step + uint64(c)) % uint64(s.n)
			if at := s.slots[number]; r.disks[at.disk] != "" && (uint64(stripe) < at.gapStart || uint64(stripe) >= at.gapEnd) {
				chunks[c] = r.blocks(s, number, first, blocks)
			}
		}
		if slices.ContainsFunc(chunks[:s.k], func(chunk []byte) bool { return chunk == nil }) {
			r.demand(s.decode(chunks, int(subBlocks)*blockBytes, s.dealt), "enough chunks to decode")
			r.met[decodedChunk] = true
		}
		p, first = append(p, slices.Concat(chunks[:s.k]...)...), first+blocks
	}
	for uint64(len(p)) < s.length {
		tail := r.records[key("t", s.id, uint64(len(p)))]
		r.demand(len(tail) > 0, "the rest of the tail")
		p, r.met[tailInJournal] = append(p, tail...), true
	}
	return p[:s.length]
}

// blocks checks them with a seed that it works out from the segment's record.
func (r *reader) blocks(s segment, slot, first, count uint64) []byte {
	header := append([]byte("msrfsSHD\x01\x00\x00\x00\x00\x00\x00\x00"), r.volume...)
	header = le.AppendUint32(le.AppendUint32(le.AppendUint64(header, s.id), uint32(slot)), uint32(s.capacity))
	seed := hash(0, le.AppendUint64(header, 0))
	shard := r.load(r.disks[s.slots[slot].disk], fmt.Sprintf("shards/%016x", s.id))
	all := shard[(64+8*s.capacity+blockBytes-1)/blockBytes*blockBytes:]
	for i := first; i < first+count; i++ {
		r.demand(hash(seed+i, all[i*blockBytes:][:blockBytes]) == le.Uint64(shard[64+8*i:]), "a sound block")
	}
	return all[first*blockBytes:][:count*blockBytes]
}
