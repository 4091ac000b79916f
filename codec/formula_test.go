package codec

import (
	"flag"
	"maps"
	"math/bits"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/gf"
)

var update = flag.Bool("update", false, "rewrite formulas.txt; run go generate afterwards")

var sixDiskCodes = []Params{{Clay, 6, 4, 5}, {IA, 6, 3, 5}}

// usualPrograms returns what a volume runs: for each set of k chunks, the decoders
// of the rest and of the data alone, and the repair of each chunk lost alone.
func usualPrograms(t *testing.T, p Params) (programs []*program) {
	c := mustNew(t, p)
	all, data := uint64(1)<<p.N-1, uint64(1)<<p.K-1
	for have := range all {
		if bits.OnesCount64(have) != p.K {
			continue
		}
		for _, want := range []uint64{all &^ have, data &^ have} {
			decoder, err := c.compileDecoder(decodeKey{chunkSet{have}, chunkSet{want}})
			check(t, err)
			programs = append(programs, decoder)
		}
	}
	for lost := range p.N {
		for _, goal := range []Goal{LeastReads, LeastTraffic} {
			plan, err := c.compilePlan(planKey{lost, others(p.N, lost), goal})
			check(t, err)
			programs = append(programs, plan.program)
		}
	}
	return programs
}

func TestFormulaListIsCurrent(t *testing.T) {
	texts := map[string]bool{}
	for _, p := range sixDiskCodes {
		for _, program := range usualPrograms(t, p) {
			for _, s := range program.steps {
				// gf.Combine splits each input into halves, and then takes four
				// instructions for each weight. A formula must save a fifth of that.
				if f := s.formula(); f.text != "" && 5*f.cost <= 4*len(s.in)*(3+4*len(s.out)) {
					texts[f.text] = true
				}
			}
		}
	}
	list := strings.Join(slices.Sorted(maps.Keys(texts)), "\n") + "\n"
	if *update {
		check(t, os.WriteFile("formulas.txt", []byte(list), 0o644))
	} else if list != formulaList {
		t.Fatal("run go test ./codec -run FormulaList -update, and then go generate ./codec")
	}
}

// evaluate runs a formula's text on vectors, one byte at a time.
func evaluate(text string, factors []byte, operands [][]byte) {
	for x := range operands[0] {
		var sum byte
		var temporaries [26]byte
		left := factors
		for word := range strings.FieldsSeq(text) {
			var named *byte
			if name := word[len(word)-1]; name >= 'a' {
				named = &operands[name-'a'][x]
			} else if name >= 'A' {
				named = &temporaries[name-'A']
			}
			switch word[0] {
			case '=':
				sum = *named
			case '+':
				sum ^= *named
			case '#':
				sum ^= gf.Mul(2, *named)
			case '*':
				sum, left = gf.Mul(sum, left[0]), left[1:]
			case '>':
				*named = sum
			}
		}
	}
}

func TestFormulaComputesItsMatrix(t *testing.T) {
	random := seeded(t)
	for range 5000 {
		inputs, outputs := 1+random.IntN(maxOperands-maxOutputs), 1+random.IntN(maxOutputs)
		s := step{rows: gf.NewMatrix(outputs, inputs)}
		// Weights that are sums and doubles of a few reach every shortcut.
		a, b := byte(random.Uint32()), byte(random.Uint32())
		weights := []byte{0, 1, 2, 3, a, b, a ^ 1, a ^ b, gf.Mul(2, a), gf.Mul(3, a), gf.Mul(4, a)}
		for j := range inputs {
			coupled := j > 0 && random.IntN(3) == 0
			for _, row := range s.rows {
				if row[j] = weights[random.IntN(len(weights))]; coupled {
					row[j] = gf.Mul(2, row[j-1])
				}
			}
		}
		var places []place
		for row := range int32(inputs + outputs) {
			places = append(places, place{row: row})
		}
		s.in, s.out = places[:inputs], places[inputs:]
		f := s.formula()
		if slices.ContainsFunc(s.rows, isZero) {
			if f.text != "" {
				t.Fatalf("%v has a row of zeros, but the formula %q", s.rows, f.text)
			}
			continue
		}
		// With unit vectors for inputs, the outputs are the matrix itself.
		vectors := append(gf.Identity(inputs), gf.NewMatrix(outputs, inputs)...)
		var operands [][]byte
		for _, at := range f.operands {
			operands = append(operands, vectors[at.row])
		}
		evaluate(f.text, f.factors, operands)
		if !equal(vectors, append(gf.Identity(inputs), s.rows...)) {
			t.Fatalf("%q with factors %v gives %v for %v", f.text, f.factors, vectors, s.rows)
		}
	}
}
