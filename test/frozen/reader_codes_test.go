package frozen

import "slices"

// The codes of docs/codes.md, as equations that are solved by elimination.

const gamma = 2

type code struct {
	family         string
	n, k, d, alpha int
}

// times multiplies in GF(2⁸).
func times(a, b byte) (product byte) {
	for ; b != 0; a, b = a<<1^a>>7*0x1d, b>>1 {
		product ^= b & 1 * a
	}
	return product
}

func inverse(a byte) (b byte) {
	for times(a, b) != 1 {
		b++
	}
	return b
}

func cauchy(rows, i, j int) byte {
	sum := func(i, j int) byte { return byte(i ^ (rows + j)) }
	return times(times(sum(i, 0), sum(0, j)), inverse(times(sum(i, j), sum(0, 0))))
}

// equations returns weights for the n·α sub-chunks of a stripe, in the code's order, under which they sum to zero.
func (c code) equations() (all [][]byte) {
	for parity := range c.n - c.k {
		for z := range c.alpha {
			weights := make([]byte, c.n*c.alpha)
			if c.family == "clay" {
				c.weighClay(weights, parity, z)
			} else {
				c.weighData(weights, parity, z)
				weights[(c.k+parity)*c.alpha+z] = 1
			}
			all = append(all, weights)
		}
	}
	return all
}

func (c code) weighData(weights []byte, parity, z int) {
	switch {
	case c.alpha == 1:
		for l := range c.k {
			weights[l] = cauchy(c.k, l, parity)
		}
	case c.n == 5 && c.k == 3:
		copy(weights, []string{"\xd7\xd7\xd7\x00\x01\x00", "\x00\x01\xd6\xd6\x00\xd7", "\x01\xd6\x01\x00\x01\x00", "\x00\xd6\x00\xd7\x00\xd6"}[2*parity+z])
	default:
		for l := range c.alpha {
			m := cauchy(c.alpha, l, parity)
			if l < c.k {
				weights[l*c.alpha+z] ^= m
			}
			if z < c.k {
				weights[z*c.alpha+l] ^= times(gamma, m)
			}
		}
	}
}

func (c code) weighClay(weights []byte, parity, z int) {
	q := c.d - c.k + 1
	virtual := (q - c.n%q) % q
	stored := func(node, z int, weight byte) {
		if node >= c.k+virtual {
			weights[(node-virtual)*c.alpha+z] ^= weight
		} else if node < c.k {
			weights[node*c.alpha+z] ^= weight
		}
	}
	uncoupled := func(node int, weight byte) {
		x, y, place := node%q, node/q, c.alpha/q
		for range y {
			place /= q
		}
		stored(node, z, weight)
		if digit := z / place % q; digit != x {
			stored(y*q+digit, z+(x-digit)*place, times(gamma, weight))
		}
	}
	for node := range c.k + virtual {
		uncoupled(node, cauchy(c.k+virtual, node, parity))
	}
	uncoupled(c.k+virtual+parity, 1)
}

// gray returns which of the code's sub-chunks is the ith of a dealt clay chunk.
func (c code) gray(i int) (z int) {
	q := c.d - c.k + 1
	for place := c.alpha / q; place > 0; place /= q {
		digit := i / place % q
		if i/place/q%2 == 1 {
			digit = q - 1 - digit
		}
		z += digit * place
	}
	return z
}

// decode fills in the chunks that are nil, and reports whether the others were enough.
func (c code) decode(chunks [][]byte, subBytes int, dealt bool) bool {
	subs := make([][]byte, c.n*c.alpha)
	var unknown []int
	for number := range chunks {
		lost := chunks[number] == nil
		if lost {
			chunks[number] = make([]byte, c.alpha*subBytes)
		}
		for i := range c.alpha {
			at := number*c.alpha + i
			if dealt && c.family == "clay" {
				at += c.gray(i) - i
			}
			if subs[at] = chunks[number][i*subBytes:][:subBytes]; lost {
				unknown = append(unknown, at)
			}
		}
	}
	rows := c.equations()
	for i, at := range unknown {
		pivot := slices.IndexFunc(rows[i:], func(row []byte) bool { return row[at] != 0 })
		if pivot < 0 {
			return false
		}
		row := make([]byte, len(subs))
		addTimes(row, rows[i+pivot], inverse(rows[i+pivot][at]))
		rows[i+pivot] = rows[i]
		for j := range rows {
			if j != i {
				addTimes(rows[j], row, rows[j][at])
			}
		}
		rows[i] = row
	}
	for i, at := range unknown {
		for other, weight := range rows[i] {
			if other != at && weight != 0 {
				addTimes(subs[at], subs[other], weight)
			}
		}
	}
	return true
}

func addTimes(sum, p []byte, weight byte) {
	var products [256]byte
	for b := range products {
		products[b] = times(byte(b), weight)
	}
	for i, b := range p {
		sum[i] ^= products[b]
	}
}
