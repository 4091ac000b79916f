package frozen

import (
	"fmt"

	"github.com/klauspost/compress/snappy"

	"github.com/msrfs/msrfs/test/rig"
)

type frame struct {
	generation, previous, hash uint64
	payload                    []byte
}

func (r *reader) frame(p []byte) (frame, bool) {
	seed := hash(0, r.volume)
	if len(p) < 64 || string(p[:4]) != "MSRJ" || hash(seed, p[:56]) != le.Uint64(p[56:]) || int(le.Uint32(p[12:])) > len(p)-64 {
		return frame{}, false
	}
	f := frame{le.Uint64(p[16:]), le.Uint64(p[40:]), le.Uint64(p[56:]), p[64:][:le.Uint32(p[12:])]}
	if hash(seed, f.payload) != le.Uint64(p[48:]) {
		return frame{}, false
	}
	sealed := le.Uint32(p[8:]) == 2
	r.demand(sealed == (r.master != nil), "sealed frames in just the journal of an encrypted volume")
	if sealed {
		var err error
		f.payload, err = openBox(r.keyFor("journal", nil), f.payload, p[:48])
		rig.Check(r, err)
	}
	return f, true
}

// chain returns the payloads of the frames that lead on from a hash, and the last one's hash.
func (r *reader) chain(p []byte, previous uint64) (payloads [][]byte, last uint64) {
	for {
		f, ok := r.frame(p)
		if !ok || f.previous != previous {
			return payloads, previous
		}
		payloads, previous, p = append(payloads, f.payload), f.hash, p[64+le.Uint32(p[12:]):]
	}
}

func (r *reader) loadRecords(disk string) {
	file := func(kind string, generation uint64) []byte {
		return r.load(disk, fmt.Sprintf("journal/%s.%d", kind, generation%2))
	}
	var header frame
	for slot := range uint64(2) {
		if f, ok := r.frame(file("checkpoint", slot)); ok && f.generation > header.generation {
			header = f
		}
	}
	word := func(i int) uint64 { return le.Uint64(header.payload[8*i:]) }
	pieces, _ := r.chain(file("checkpoint", header.generation)[512:], word(4))
	r.demand(uint64(len(pieces)) == word(5), "a whole checkpoint")
	r.met[laterCheckpoint] = header.generation > 1
	for _, piece := range pieces {
		changes, err := snappy.Decode(nil, piece)
		rig.Check(r, err)
		r.apply(changes)
	}
	commits, last := r.chain(file("log", header.generation)[word(3):], word(1))
	if next, _ := r.chain(file("log", header.generation+1), last); len(next) > 0 {
		commits = append(commits, next[1:]...)
	}
	for _, changes := range commits {
		r.apply(changes)
	}
}

func (r *reader) apply(changes fields) {
	for len(changes) > 0 {
		keyBytes, tag := changes.number(), changes.number()
		if key := string(changes.take(keyBytes)); tag == 0 {
			delete(r.records, key)
		} else {
			r.records[key] = changes.take(tag - 1)
		}
	}
}
