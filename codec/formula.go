package codec

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/gf"
)

// A formula is a step with its arithmetic spelled out, in far fewer instructions
// than its matrix takes. It exploits what the codes' matrices have in common:
// coupling is a doubling, the first parity is a plain sum, and an output is
// often cheaper to get from an earlier one than from the inputs.
//
// Its text is a list of words that work on one accumulator:
//
//	=a   start from a        *    multiply by the next factor
//	+a   add a               >a   store in a
//	#a   add twice a
//
// Small letters are the operands in order, and capitals are temporaries. Steps
// that differ only in operands and factors have one text, and share a kernel.
type formula struct {
	text     string
	operands []place
	factors  []byte
	// cost counts vector instructions, other than loads and stores.
	cost int
}

// A kernel has registers for the addresses of so many operands, and for so many outputs.
const maxOperands, maxOutputs = 11, 3

// An assignment sets one column of a step. The columns are its inputs, its
// outputs, and then temporaries.
type assignment struct {
	column int
	value  factoring
}

// formula spells s out. The text is empty if no kernel could take s.
func (s step) formula() formula {
	columns := len(s.in) + len(s.out)
	if columns > maxOperands || len(s.out) > maxOutputs || slices.ContainsFunc(s.rows, isZero) {
		return formula{}
	}
	rows := gf.NewMatrix(len(s.out), columns+len(s.in)/2)
	for i := range rows {
		copy(rows[i], s.rows[i])
	}
	temporaries := uncouplings(rows, len(s.in), columns)
	results := outputs(rows, len(s.in))
	standardize(temporaries, results)
	return spell(append(temporaries, results...), slices.Concat(s.in, s.out))
}

func isZero(row []byte) bool { return !slices.ContainsFunc(row, func(c byte) bool { return c != 0 }) }

// uncouplings finds the inputs a and b that several rows use only as a + 2b, and
// moves their weights to a temporary, from column free on.
func uncouplings(rows gf.Matrix, inputs, free int) (found []assignment) {
	for a := range inputs {
		for b := range inputs {
			uses, coupled := 0, true
			for _, row := range rows {
				coupled = coupled && row[b] == gf.Mul(2, row[a])
				if row[a] != 0 {
					uses++
				}
			}
			if !coupled || uses < 2 {
				continue
			}
			column := free + len(found)
			found = append(found, assignment{column, factoring{{1, []addend{{a, false}, {b, true}}}}})
			for _, row := range rows {
				row[column], row[a], row[b] = row[a], 0, 0
			}
		}
	}
	return found
}

// outputs assigns the cheapest row first, and lets later ones build on it. Row i
// belongs in column first+i.
func outputs(rows gf.Matrix, first int) (found []assignment) {
	var relations [][]byte
	for range rows {
		var best assignment
		for i, row := range rows {
			if row[first+i] != 0 {
				continue
			}
			if f := cheapest(row, relations); best.value == nil || f.cost() < best.value.cost() {
				best = assignment{first + i, f}
			}
		}
		row := rows[best.column-first]
		row[best.column] = 1
		found, relations = append(found, best), append(relations, row)
	}
	return found
}

// spell writes assignments out by Horner's rule.
func spell(assignments []assignment, places []place) (f formula) {
	var words []string
	names := map[int]rune{}
	say := func(verb string, column int) {
		if _, ok := names[column]; !ok && column < len(places) {
			names[column], f.operands = 'a'+rune(len(f.operands)), append(f.operands, places[column])
		} else if !ok {
			names[column] = 'A' + rune(len(names)-len(f.operands))
		}
		words = append(words, verb+string(names[column]))
	}
	multiply := func(factor byte) { words, f.factors = append(words, "*"), append(f.factors, factor) }
	for _, a := range assignments {
		started := false
		for i, b := range slices.Backward(a.value) {
			for _, x := range b.addends {
				switch {
				case !started:
					if say("=", x.column); x.twice {
						multiply(2)
					}
				case x.twice:
					say("#", x.column)
				default:
					say("+", x.column)
				}
				started = true
			}
			if i > 0 {
				multiply(gf.Mul(b.factor, gf.Inv(a.value[i-1].factor)))
			}
		}
		say(">", a.column)
		f.cost += a.value.cost() - addCost
	}
	f.text = strings.Join(words, " ")
	return f
}

// standardize sorts whatever may come in any order by the part that it plays, so
// that like steps get one text. No order is wrong: a poor one lengthens formulas.txt.
func standardize(temporaries, results []assignment) {
	roles := map[int]string{}
	for _, a := range temporaries {
		roles[a.column] = "0"
	}
	for i, a := range results {
		roles[a.column] = fmt.Sprint(1 + i)
		for j, b := range a.value {
			for _, x := range b.addends {
				roles[x.column] += fmt.Sprint("used", i, x.twice, j > 0, j > 0 && len(b.addends) > 1)
			}
		}
	}
	byRole := func(x, y addend) int {
		return cmp.Or(cmp.Compare(x.cost(), y.cost()), cmp.Compare(roles[x.column], roles[y.column]))
	}
	for _, a := range results {
		for _, b := range a.value {
			slices.SortStableFunc(b.addends, byRole)
		}
		slices.SortStableFunc(a.value[1:], func(x, y bracket) int { return slices.CompareFunc(x.addends, y.addends, byRole) })
	}
	slices.SortStableFunc(temporaries, func(x, y assignment) int { return cmp.Compare(roles[x.column], roles[y.column]) })
}
