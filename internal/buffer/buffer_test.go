package buffer

import (
	"math"
	"testing"
)

func TestBuffersAreAlignedAndWasteLittle(t *testing.T) {
	for _, n := range []int{0, 1, 4095, 4096, 4097, 65537, 1 << 20, 3<<20 + 5} {
		b := Get(n)
		if len(b) != n || !Aligned(b[:cap(b)]) || cap(b) > n+n/4+pageBytes {
			t.Errorf("Get(%d) has length %d and capacity %d, at %#x", n, len(b), cap(b), address(b))
		}
		if classBytes(cap(b)) != cap(b) {
			t.Errorf("a buffer of %d would come back as another size", cap(b))
		}
	}
	if b := Get(2 * pageBytes); Aligned(b[1:pageBytes+1]) || Aligned(b[:100]) {
		t.Error("a part of a page counts as aligned")
	}
}

func TestAReturnedBufferIsLentAgainButOnlyOnce(t *testing.T) {
	first := Get(100_000)
	Put(first[:10])
	second, third := Get(100_001), Get(100_001)
	if &second[0] != &first[0] || &third[0] == &first[0] {
		t.Fatalf("lent %p, then %p and %p", first, second, third)
	}
}

func TestIdleMemoryIsBoundedAndGoesToTheSizeInUse(t *testing.T) {
	const limit = 24 << 20
	r := stockroom{bySize: map[int]*stock{}}
	for _, size := range []int{4 << 20, 3 << 20} {
		for range limit/size + 2 {
			r.put(make([]byte, size), limit)
		}
		if kept := len(r.bySize[size].buffers) * size; kept != limit || r.bytes != kept {
			t.Fatalf("%d bytes are idle, %d of them in buffers of %d", r.bytes, kept, size)
		}
	}
	if r.take(5<<20) != nil || r.bytes != limit-6<<20 {
		t.Fatalf("a new buffer leaves %d bytes of a size that nobody asks for", r.bytes)
	}
	if r.clear(); r.bytes != 0 || r.clearing {
		t.Fatalf("%d bytes outlast a rest", r.bytes)
	}
}

func TestTheBudgetFollowsTheLimitOrElseTheMachine(t *testing.T) {
	const none = math.MaxInt64
	for _, c := range [][3]int64{
		{64 << 30, none, 512 << 20}, {1 << 30, none, 128 << 20}, {0, none, 64 << 20}, {64 << 30, 256 << 20, 128 << 20}, {1 << 30, 600 << 20, 300 << 20},
	} {
		if got := budgetFor(c[0], c[1]); got != c[2] {
			t.Errorf("a machine of %d bytes with a limit of %d gets %d", c[0], c[1], got)
		}
	}
}
