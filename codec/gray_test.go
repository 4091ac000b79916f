package codec

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

var grayCases = []Params{
	{Family: Clay, N: 6, K: 4}, {Family: Clay, N: 7, K: 5}, {Family: Clay, N: 9, K: 6}, {Family: Clay, N: 8, K: 5, D: 6},
	{Family: IA, N: 6, K: 3}, {Family: RS, N: 5, K: 3},
}

func TestGrayOrderMovesSubChunksAndChangesNothingElse(t *testing.T) {
	const width = 70
	for seed, p := range grayCases {
		usual, err := New(p)
		if err != nil {
			t.Fatal(err)
		}
		ordered, random := usual.InGrayOrder(), rand.NewChaCha8([32]byte{byte(seed)})
		chunks, layers := make([][]byte, p.N), make([][]byte, p.N)
		for i := range chunks {
			chunks[i], layers[i] = make([]byte, usual.alpha*width), make([]byte, usual.alpha*width)
			_, _ = random.Read(chunks[i])
		}
		if err := ordered.Encode(chunks); err != nil {
			t.Fatal(err)
		}
		for i, chunk := range chunks {
			for place := range usual.alpha {
				layer := place
				if p.Family == Clay {
					q, groups := usual.params.clayShape()
					layer = grayCode(place, q, groups)
				}
				copy(layers[i][layer*width:], chunk[place*width:][:width])
			}
		}
		parity := bytes.Join(layers[p.K:], nil)
		if err := usual.Encode(layers); err != nil || !bytes.Equal(parity, bytes.Join(layers[p.K:], nil)) {
			t.Fatalf("%v: in the usual order the chunks are no stripe: %v", p, err)
		}
		for lost := range chunks {
			checkGrayRepair(t, ordered, chunks, lost, -1)
			checkGrayRepair(t, ordered, chunks, lost, (lost+1)%p.N)
		}
	}
}

func checkGrayRepair(t *testing.T, c *Code, chunks [][]byte, lost, absent int) {
	t.Helper()
	available := make([]bool, len(chunks))
	for i := range available {
		available[i] = i != lost && i != absent
	}
	plan, err := c.Plan(lost, available, LeastReads)
	if err != nil {
		t.Fatal(err)
	}
	sent, got := make([][]byte, len(plan.Helpers)), make([]byte, len(chunks[0]))
	for i, h := range plan.Helpers {
		sent[i] = make([]byte, len(h.Rows)*len(got)/c.alpha)
		if err := h.Project(chunks[h.Chunk], sent[i]); err != nil {
			t.Fatal(err)
		}
	}
	if err := plan.Repair(sent, got); err != nil || !bytes.Equal(got, chunks[lost]) {
		t.Fatalf("%v: chunk %d was repaired wrong without %d: %v", c.params, lost, absent, err)
	}
}

func TestGrayCodesAreThoseOfTheFormat(t *testing.T) {
	for base, want := range map[int][]int{2: {0, 1, 3, 2, 6, 7, 5, 4}, 3: {0, 1, 2, 5, 4, 3, 6, 7, 8, 17, 16, 15, 12}} {
		var got []int
		for i := range want {
			got = append(got, grayCode(i, base, 3))
		}
		if !slices.Equal(got, want) {
			t.Errorf("base %d: %v", base, got)
		}
	}
}

func TestHelpersReadFewerRunsInGrayOrder(t *testing.T) {
	usual, err := New(grayCases[0])
	if err != nil {
		t.Fatal(err)
	}
	runs := func(c *Code) (n int) {
		for lost := range c.params.N {
			last := -2
			for _, row := range c.scheme.helpers(lost, others(c.params.N, lost))[0].Rows {
				place := slices.Index(row, 1)
				if place != last+1 {
					n++
				}
				last = place
			}
		}
		return n
	}
	if before, after := runs(usual), runs(usual.InGrayOrder()); before != 14 || after != 10 {
		t.Fatalf("%d runs in the usual order, and %d in Gray order", before, after)
	}
}
