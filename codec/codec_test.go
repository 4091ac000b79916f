package codec

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustNew(t testing.TB, p Params) *Code {
	t.Helper()
	c, err := New(p)
	check(t, err)
	return c
}

func allOf(n int) []bool { return slices.Repeat([]bool{true}, n) }

func seeded(t *testing.T) *rand.Rand {
	seed, err := strconv.ParseUint(os.Getenv("MSRFS_SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("replay with MSRFS_SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

func mustStripe(t testing.TB, c *Code, random *rand.Rand, width int) [][]byte {
	t.Helper()
	stripe, err := c.randomStripe(random, width)
	check(t, err)
	return stripe
}

func equal(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

// columns returns bytes from..to of every sub-chunk.
func columns(stripe [][]byte, alpha, from, to int) [][]byte {
	narrow := make([][]byte, len(stripe))
	for i, chunk := range stripe {
		for sub := range slices.Chunk(chunk, len(chunk)/alpha) {
			narrow[i] = append(narrow[i], sub[from:to]...)
		}
	}
	return narrow
}

var oneOfEach = []Params{{RS, 5, 3, 3}, {IA, 5, 3, 4}, {IA, 6, 3, 5}, {IA, 9, 2, 7}, {Clay, 7, 4, 5}}

func TestAnyColumnRangeOfAWideStripeIsAStripe(t *testing.T) {
	random := seeded(t)
	for _, p := range oneOfEach {
		c := mustNew(t, p)
		for _, width := range []int{1, 64, 4096, tileBytes + 64, 2*tileBytes + 77} {
			stripe := mustStripe(t, c, random, width)
			for have := range randomSubsets(random, p.N, p.K, 2) {
				check(t, c.verifyDecode(stripe, have))
			}
			for _, lost := range []int{0, p.N - 1} {
				_, err := c.verifyRepair(stripe, lost, allOf(p.N), LeastTraffic)
				check(t, err)
			}
			from := random.IntN(width)
			narrow := columns(stripe, c.alpha, from, from+1+random.IntN(width-from))
			have := allOf(p.N)
			clear(have[p.K:])
			check(t, c.verifyDecode(narrow, have))
		}
	}
}

func TestFusedKernelMatchesTheGeneralPath(t *testing.T) {
	random := seeded(t)
	c := mustNew(t, Params{IA, 6, 3, 5})
	for width := vectorBytes; width <= 4096; width += vectorBytes {
		want := mustStripe(t, c, random, width)
		check(t, c.Decode(want, []bool{true, true, true, false, false, false}))
		const margin = 64
		padded, chunks := make([][]byte, 6), make([][]byte, 6)
		for i := range chunks {
			start := random.IntN(margin)
			padded[i] = make([]byte, len(want[i])+2*margin)
			chunks[i] = padded[i][start:][:len(want[i])]
			if i < 3 {
				copy(chunks[i], want[i])
			}
		}
		check(t, c.Encode(chunks))
		if !equal(chunks, want) {
			t.Fatalf("wrong parity at width %d", width)
		}
		for i := range chunks {
			if clear(chunks[i]); slices.Max(padded[i]) != 0 {
				t.Fatalf("wrote outside chunk %d at width %d", i, width)
			}
		}
	}
}

func TestBadSizesAreErrors(t *testing.T) {
	c := mustNew(t, Params{IA, 4, 2, 3})
	sized := func(sizes ...int) (chunks [][]byte) {
		for _, size := range sizes {
			chunks = append(chunks, make([]byte, size))
		}
		return chunks
	}
	planError := func(_ *Plan, err error) error { return err }
	plan, err := c.Plan(0, allOf(4), LeastTraffic)
	check(t, err)
	firstTwo := []bool{true, true, false, false}
	for name, err := range map[string]error{
		"no chunks":         c.Encode(nil),
		"uneven chunks":     c.Encode(sized(4, 4, 4, 2)),
		"nil parity":        c.Encode(append(sized(4, 4, 4), nil)),
		"indivisible":       c.Encode(sized(3, 3, 3, 3)),
		"few flags":         c.Decode(sized(4, 4, 4, 4), allOf(3)),
		"short output":      c.Decode(sized(4, 4, 2, 4), firstTwo),
		"nil input":         c.Decode(append([][]byte{nil}, sized(4, 4, 4)...), firstTwo),
		"negative chunk":    planError(c.Plan(-1, allOf(4), LeastReads)),
		"chunk past n":      planError(c.Plan(4, allOf(4), LeastReads)),
		"many flags":        planError(c.Plan(0, allOf(400), LeastReads)),
		"unknown goal":      planError(c.Plan(0, allOf(4), 7)),
		"missing helper":    plan.Repair(sized(2, 2), make([]byte, 4)),
		"short helper":      plan.Repair(sized(2, 1, 2), make([]byte, 4)),
		"indivisible out":   plan.Repair(sized(2, 2, 2), make([]byte, 5)),
		"zero plan":         new(Plan).Repair(nil, nil),
		"short projection":  plan.Helpers[0].Project(make([]byte, 4), make([]byte, 1)),
		"indivisible chunk": plan.Helpers[0].Project(make([]byte, 5), make([]byte, 2)),
		"zero helper":       Helper{}.Project(nil, nil),
		"ragged rows":       Helper{Rows: [][]byte{{1, 0}, {1}}}.Project(make([]byte, 4), make([]byte, 4)),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	for _, err := range []error{
		c.Decode(sized(4, 4, 4, 4), []bool{true, false, false, false}),
		planError(c.Plan(0, firstTwo, LeastReads)),
	} {
		if !errors.Is(err, ErrTooFewChunks) {
			t.Errorf("with one chunk left: %v", err)
		}
	}
	check(t, c.Encode(sized(0, 0, 0, 0)))
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	for _, p := range oneOfEach {
		c := mustNew(t, p)
		stripe := mustStripe(t, c, seeded(t), 128)
		have, all, sent := allOf(p.N), allOf(p.N), make([][]byte, p.N)
		clear(have[:p.N-p.K])
		for i := range sent {
			sent[i] = make([]byte, len(stripe[i]))
		}
		round := func() {
			check(t, c.Encode(stripe))
			check(t, c.Decode(stripe, have))
			plan, err := c.Plan(p.N-1, all, LeastTraffic)
			check(t, err)
			for i, h := range plan.Helpers {
				sent[i] = sent[i][:len(h.Rows)*128]
				check(t, h.Project(stripe[h.Chunk], sent[i]))
			}
			check(t, plan.Repair(sent[:len(plan.Helpers)], stripe[p.N-1]))
		}
		// Each idle workspace grows on its first use.
		for range 3 * cap(idleWorkspaces) {
			round()
		}
		if n := testing.AllocsPerRun(100, round); n != 0 {
			t.Errorf("%v allocates %v times a round", p, n)
		}
	}
}

func TestOneCodeServesManyGoroutines(t *testing.T) {
	random := seeded(t)
	for _, p := range oneOfEach {
		c := mustNew(t, p)
		var group sync.WaitGroup
		for range 16 {
			seed := random.Uint64()
			group.Go(func() {
				if _, err := c.Verify(seed, 40); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
	}
}

func TestCacheStaysWithinItsLimit(t *testing.T) {
	const size = 1 << 20
	c := newCode(Params{}, 1, nil).decoders
	for key := range 100 {
		k, p := decodeKey{have: chunkSet{uint64(key)}}, &program{}
		c.Put(k, p, size)
		if value, ok := c.Get(k); !ok || value != p || c.Bytes() > cacheLimitBytes {
			t.Fatalf("after %d puts: got %p, %v, with %d bytes", key+1, value, ok, c.Bytes())
		}
	}
	if c.Bytes() < cacheLimitBytes-size {
		t.Fatalf("only %d bytes were kept", c.Bytes())
	}
}
