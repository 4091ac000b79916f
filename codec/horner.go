package codec

import (
	"slices"

	"github.com/msrfs/msrfs/gf"
)

// What each operation on the accumulator costs, in vector instructions.
const (
	addCost      = 1
	addTwiceCost = 4
	scaleCost    = 6
)

// An addend is one operand of a row, taken once or twice.
type addend struct {
	column int
	twice  bool
}

func (a addend) cost() int {
	if a.twice {
		return addTwiceCost
	}
	return addCost
}

// A bracket is a factor times a sum that needs no multiplication.
type bracket struct {
	factor  byte
	addends []addend
}

// A factoring is a row of weights as a sum of brackets, which Horner's rule
// evaluates with one multiplication for each. The first has the factor 1.
type factoring []bracket

// factorize shares a bracket between weights wherever that is cheaper than
// another multiplication: a weight may be a factor, twice one, or the sum of two.
func factorize(row []byte) factoring {
	f := factoring{{factor: 1}}
	for column, weight := range row {
		if weight == 0 || f.absorb(column, weight) {
			continue
		}
		if half := gf.Mul(weight, gf.Inv(2)); slices.Contains(row[column:], half) {
			f = append(f, bracket{half, []addend{{column, true}}})
		} else {
			f = append(f, bracket{weight, []addend{{column, false}}})
		}
	}
	return f
}

// absorb adds a column to the brackets that there are, if they can make its weight.
func (f factoring) absorb(column int, weight byte) bool {
	for _, twice := range []bool{false, true} {
		for i := range f {
			rest := weight ^ f[i].factor
			if twice {
				rest = weight ^ gf.Mul(2, f[i].factor)
			}
			j := slices.IndexFunc(f, func(b bracket) bool { return b.factor == rest })
			if rest != 0 && j < 0 {
				continue
			}
			f[i].addends = append(f[i].addends, addend{column, twice})
			if rest != 0 {
				f[j].addends = append(f[j].addends, addend{column, false})
			}
			return true
		}
	}
	return false
}

func (f factoring) cost() int {
	cost := scaleCost * (len(f) - 1)
	for _, b := range f {
		for _, a := range b.addends {
			cost += a.cost()
		}
	}
	return cost
}

// cheapest factorizes row plus the best multiples of relations, which are rows
// known to sum to zero. It tries each multiple that cancels an operand.
func cheapest(row []byte, relations [][]byte) factoring {
	if len(relations) == 0 {
		return factorize(row)
	}
	best := cheapest(row, relations[1:])
	for column, pivot := range relations[0] {
		if pivot == 0 || row[column] == 0 {
			continue
		}
		var rest [][]byte
		for _, r := range relations[1:] {
			rest = append(rest, cancel(r, relations[0], column))
		}
		if f := cheapest(cancel(row, relations[0], column), rest); f.cost() < best.cost() {
			best = f
		}
	}
	return best
}

// cancel returns row plus the multiple of relation that clears a column.
func cancel(row, relation []byte, column int) []byte {
	multiple := gf.Mul(row[column], gf.Inv(relation[column]))
	row = slices.Clone(row)
	for i, c := range relation {
		row[i] ^= gf.Mul(multiple, c)
	}
	return row
}
