package codec

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/cpuid/v2"
)

func randomBytes(random *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

func cloneAll(vectors [][]byte) (clones [][]byte) {
	for _, v := range vectors {
		clones = append(clones, slices.Clone(v))
	}
	return clones
}

// The kernels are forced wherever they can run, even if GFNI is preferred there.
func TestKernels(t *testing.T) {
	if !cpuid.CPU.Supports(cpuid.AVX2) {
		if kernelsPay {
			t.Fatal("kernels are in use without AVX2")
		}
		return
	}
	t.Run("each matches its formula", eachKernelMatchesItsFormula)
	t.Run("programs give the same bytes without them", programsMatchWithoutKernels)
}

func eachKernelMatchesItsFormula(t *testing.T) {
	random := seeded(t)
	for text, number := range formulaNumbers {
		for _, size := range []int{vectorBytes, (2 + random.IntN(15)) * vectorBytes} {
			const margin = 64
			var got, want, gotOperands, wantOperands [][]byte
			for i := range int(slices.Max([]byte(text))-'a') + 1 {
				padded, start := randomBytes(random, size+2*margin), random.IntN(margin)
				got, want = append(got, padded), append(want, slices.Clone(padded))
				gotOperands, wantOperands = append(gotOperands, got[i][start:][:size]), append(wantOperands, want[i][start:][:size])
			}
			factors := randomBytes(random, strings.Count(text, "*"))
			newKernel(number, formula{factors: factors}).run(gotOperands)
			evaluate(text, factors, wantOperands)
			if !equal(got, want) {
				t.Fatalf("%q is wrong for %d bytes with factors %v", text, size, factors)
			}
		}
	}
}

func programsMatchWithoutKernels(t *testing.T) {
	random := seeded(t)
	unused := numberLines(formulaList)
	for _, p := range sixDiskCodes {
		alpha := mustNew(t, p).alpha
		for _, width := range []int{3 * vectorBytes, kernelTileBytes + vectorBytes, kernelTileBytes + 77} {
			var chunks [][]byte
			for range p.N {
				chunks = append(chunks, randomBytes(random, alpha*width))
			}
			for i, program := range usualPrograms(t, p) {
				got, want := cloneAll(chunks), cloneAll(chunks)
				if !kernelsPay {
					program.bindKernels()
				}
				program.run(got, nil, width)
				for j, s := range program.steps {
					if s.kernel != nil {
						delete(unused, s.formula().text)
					}
					program.steps[j].kernel = nil
				}
				program.run(want, nil, width)
				if !equal(got, want) {
					t.Fatalf("program %d of %v differs at width %d", i, p, width)
				}
			}
		}
	}
	if len(unused) > 0 {
		t.Fatalf("never bound: %v", unused)
	}
}
