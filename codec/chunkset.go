package codec

import "math/bits"

// A chunkSet is a set of positions in a stripe, usable as a map key.
type chunkSet [maxChunks / 64]uint64

func setOf(members []bool) (s chunkSet) {
	for i, member := range members {
		if member {
			s.add(i)
		}
	}
	return s
}

// others returns all of n chunks but one.
func others(n, one int) (s chunkSet) {
	for i := range n {
		s.add(i)
	}
	s.remove(one)
	return s
}

func (s *chunkSet) add(i int)      { s[i/64] |= 1 << (i % 64) }
func (s *chunkSet) remove(i int)   { s[i/64] &^= 1 << (i % 64) }
func (s *chunkSet) has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }

func (s *chunkSet) len() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}
