package codec

import "github.com/msrfs/msrfs/gf"

//go:generate go run -C ../gf/_gen . -fused -out ../../codec/encode_amd64.s -stubs ../../codec/encode_amd64.go -pkg codec

// fusedEncoder returns a one-pass encoder for the (6,3,5) code, if a is that
// and the processor can run it.
func (a aligned) fusedEncoder() encoder {
	if a.n != 6 || a.k != 3 || a.d != 5 || gf.Kernel() != "avx512-gfni" {
		return nil
	}
	matrices := [10]uint64{9: bitMatrix(a.gamma)}
	for i := range 9 {
		matrices[i] = bitMatrix(a.column(a.k + i/3)[i%3])
	}
	return func(chunks [][]byte, width int) {
		starts := [3]int{0, staggerBytes % width, 2 * staggerBytes % width}
		encodeFusedAVX512(chunks, width, &starts, &matrices)
	}
}

// bitMatrix returns multiplication by c as an operand of GF2P8AFFINEQB.
func bitMatrix(c byte) (m uint64) {
	for bit := range 64 {
		m |= uint64(gf.Mul(c, 1<<(bit%8))>>(7-bit/8)&1) << bit
	}
	return m
}
