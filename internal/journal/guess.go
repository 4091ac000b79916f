package journal

import (
	"bytes"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// A frame that is sound on no disk may be one bit away from it, or be damaged in other
// places on two disks. Trying each possibility finds it, and its hashes prove the find.

const (
	// The search takes time by the square of a payload's size: milliseconds for
	// quickGuessBytes, and some seconds for patientGuessBytes.
	quickGuessBytes   = 8 << 10
	patientGuessBytes = 160 << 10
	// maxSplices bounds the places at which two copies are tried together.
	maxSplices = 256
)

// guessHeader returns the header at off, if at most one bit of it is wrong, and its
// right bytes in raw.
func (r *reader) guessHeader(off int64) (frame, bool) {
	p := bytes.Clone(r.bytes(off, headerBytes))
	if p == nil || bits.OnesCount32(le.Uint32(p)^le.Uint32([]byte(frameMagic))) > 1 {
		return frame{}, false
	}
	f, err := r.seed.parseHeader(p, off)
	for bit := 0; err != nil && bit < 8*headerBytes; bit++ {
		p[bit/8] ^= 1 << (bit % 8)
		if f, err = r.seed.parseHeader(p, off); err != nil {
			p[bit/8] ^= 1 << (bit % 8)
		}
	}
	f.raw = p
	return f, err == nil
}

// guessFrame puts together the wanted frame at off from damaged copies. It looks for a
// wrong bit in payloads of up to limit bytes.
func guessFrame(copies []*reader, off int64, limit int, wanted func(frame) bool) (frame, bool) {
	for _, r := range copies {
		f, ok := r.guessHeader(off)
		if !ok || !wanted(f) {
			continue
		}
		var payloads [][]byte
		for _, r := range copies {
			p := r.bytes(off+headerBytes, f.end-off-headerBytes)
			if p != nil && (len(payloads) == 0 || !bytes.Equal(p, payloads[len(payloads)-1])) {
				payloads = append(payloads, p)
			}
		}
		p, ok := r.seed.guessPayload(payloads, f.payloadSum, limit)
		f.raw = append(f.raw, p...)
		ok = ok && r.seed.open(&f)
		return f, ok
	}
	return frame{}, false
}

func (s seed) guessPayload(copies [][]byte, sum uint64, limit int) ([]byte, bool) {
	for i, p := range copies {
		if s.sum(p) == sum {
			return p, true
		}
		for _, other := range copies[:i] {
			for _, pair := range [][2][]byte{{p, other}, {other, p}} {
				if whole, ok := s.splice(pair[0], pair[1], sum); ok {
					return whole, true
				}
			}
		}
	}
	for _, p := range copies {
		if len(p) <= limit {
			if p = bytes.Clone(p); s.flipBack(p, sum) {
				return p, true
			}
		}
	}
	return nil, false
}

// splice tries the front of one copy with the back of another, changing over wherever
// they agree for a while.
func (s seed) splice(front, back []byte, sum uint64) ([]byte, bool) {
	const agreeBytes = 8
	p, agreed := bytes.Clone(back), 0
	for i, tries := 0, 0; i < len(p) && tries < maxSplices; i++ {
		if agreed++; p[i] != front[i] {
			p[i], agreed = front[i], 0
		}
		if agreed == agreeBytes {
			if tries++; s.sum(p) == sum {
				return p, true
			}
		}
	}
	return nil, false
}

// flipBack inverts the bit of p that gives it the sum, if there is one.
func (s seed) flipBack(p []byte, sum uint64) bool {
	var before xxhash.Digest
	before.ResetWithSeed(s.hash)
	for i := range p {
		for bit := range 8 {
			p[i] ^= 1 << bit
			d := before
			if _, _ = d.Write(p[i:]); d.Sum64() == sum {
				return true
			}
			p[i] ^= 1 << bit
		}
		_, _ = before.Write(p[i : i+1])
	}
	return false
}
