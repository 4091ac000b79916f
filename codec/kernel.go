package codec

import (
	_ "embed"
	"strings"

	"github.com/msrfs/msrfs/gf"
)

//go:generate go run -C ../gf/_gen ./formulas ../../codec/formulas.txt ../../codec/formula_amd64.s

// formulaList has the formulas that there is assembly for, one to a line: those
// of the usual codes for six disks. TestFormulaListIsCurrent writes it.
//
//go:embed formulas.txt
var formulaList string

// formulaNumbers gives each listed formula's line, from 0.
var formulaNumbers = numberLines(formulaList)

func numberLines(text string) map[string]int {
	numbers := map[string]int{}
	for i, line := range strings.Split(strings.TrimSpace(text), "\n") {
		numbers[line] = i
	}
	return numbers
}

// kernelsPay is false with GFNI, where a multiplication is one instruction and
// a formula has little to save.
var kernelsPay = gf.Kernel() == "avx2"

// A kernel is a step bound to the assembly of its formula.
type kernel struct {
	number   int
	operands []place
	// products has each factor times the 16 low and the 16 high halves of a byte.
	products [][32]byte
}

// finish returns the program that b has built. Only codes for six disks look for
// kernels: others would find few, and the search takes longer than the building.
func (c *Code) finish(b *builder) *program {
	p := b.finish()
	if kernelsPay && c.params.N == 6 {
		p.bindKernels()
	}
	return p
}

// bindKernels gives a kernel to each step whose formula is listed.
func (p *program) bindKernels() {
	for i, s := range p.steps {
		f := s.formula()
		if number, ok := formulaNumbers[f.text]; ok {
			p.steps[i].kernel, p.hasKernels = newKernel(number, f), true
		}
	}
}

func newKernel(number int, f formula) *kernel {
	k := &kernel{number, f.operands, make([][32]byte, len(f.factors))}
	for i, factor := range f.factors {
		for half := range byte(16) {
			k.products[i][half], k.products[i][16+half] = gf.Mul(factor, half), gf.Mul(factor, half<<4)
		}
	}
	return k
}
