package codec

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
)

// BenchmarkRatio reports each operation's speed on one core, and that speed as
// a multiple of klauspost/reedsolomon's on the same chunks. The sub-chunk sizes
// are those of short stripes. BenchmarkBeyondCache has the full ones.
func BenchmarkRatio(b *testing.B) {
	for _, size := range []struct {
		params        Params
		subChunkBytes int
	}{
		{Params{IA, 6, 3, 5}, 256 << 10},
		{Params{Clay, 6, 4, 5}, 128 << 10},
		{Params{Clay, 12, 9, 11}, 64 << 10},
	} {
		p := size.params
		b.Run(benchmarkName(p), func(b *testing.B) {
			c := newContest(b, p, size.subChunkBytes, 0)
			c.run(b)
			if p.N == 6 {
				b.Run("decode-every-pattern", c.decodeEveryPattern)
			}
		})
	}
}

// BenchmarkBeyondCache is BenchmarkRatio on more stripes than any cache holds,
// with sub-chunks that lie a power of two apart.
func BenchmarkBeyondCache(b *testing.B) {
	for _, p := range sixDiskCodes {
		for _, kib := range []int{64, 1024, 4096} {
			b.Run(fmt.Sprintf("%s/%dKiB", benchmarkName(p), kib), func(b *testing.B) {
				newContest(b, p, kib<<10, 256<<20).run(b)
			})
		}
	}
}

func benchmarkName(p Params) string { return fmt.Sprintf("%s-%d-%d-%d", p.Family, p.N, p.K, p.D) }

type contest struct {
	code       *Code
	rival      reedsolomon.Encoder
	chunkBytes int
	stripes    [][][]byte
}

// An operation works on the chunks of one stripe.
type operation func(chunks [][]byte) error

// newContest makes one stripe, and as many more as fit in totalBytes.
func newContest(b *testing.B, p Params, subChunkBytes, totalBytes int) contest {
	rival, err := reedsolomon.New(p.K, p.N-p.K, reedsolomon.WithMaxGoroutines(1))
	check(b, err)
	c := contest{code: mustNew(b, p), rival: rival}
	c.chunkBytes = c.code.alpha * subChunkBytes
	c.stripes = make([][][]byte, 1+totalBytes/(p.N*c.chunkBytes))
	random := rand.NewChaCha8([32]byte{})
	for i := range c.stripes {
		for range p.N {
			chunk := buffer.Get(c.chunkBytes)
			_, err := random.Read(chunk)
			check(b, err)
			c.stripes[i] = append(c.stripes[i], chunk)
		}
	}
	return c
}

func (c contest) run(b *testing.B) {
	p := c.code.params
	b.Run("encode", func(b *testing.B) { c.race(b, p.K, c.code.Encode, c.rival.Encode) })
	b.Run("repair-data", func(b *testing.B) { c.repair(b, 0) })
	b.Run("repair-parity", func(b *testing.B) { c.repair(b, p.N-1) })
	b.Run("decode", func(b *testing.B) {
		// As many data chunks are lost as can be.
		lost := min(p.K, p.N-p.K)
		ours, theirs := c.decoders(1<<lost - 1)
		c.race(b, lost, ours, theirs)
	})
}

func (c contest) repair(b *testing.B, lost int) {
	plan, err := c.code.Plan(lost, allOf(c.code.params.N), LeastTraffic)
	check(b, err)
	sent := make([][]byte, len(plan.Helpers))
	_, theirs := c.decoders(1 << lost)
	c.race(b, 1, func(chunks [][]byte) error {
		for i, h := range plan.Helpers {
			sent[i] = chunks[h.Chunk][:c.chunkBytes/c.code.alpha*len(h.Rows)]
		}
		return plan.Repair(sent, chunks[lost])
	}, theirs)
}

// decodeEveryPattern reports the median and the worst of all sets of n−k losses.
func (c contest) decodeEveryPattern(b *testing.B) {
	p := c.code.params
	samples := map[uint][]float64{}
	for b.Loop() {
		for lost := range uint(1) << p.N {
			if bits.OnesCount(lost) == p.N-p.K {
				ours, theirs := c.decoders(lost)
				our, their := c.seconds(b, p.N-p.K, ours), c.seconds(b, p.N-p.K, theirs)
				samples[lost] = append(samples[lost], their/our)
			}
		}
	}
	var ratios []float64
	for _, s := range samples {
		ratios = append(ratios, median(s))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(ratios), "x-reedsolomon")
	b.ReportMetric(slices.Min(ratios), "x-reedsolomon-at-worst")
}

// decoders returns each side's way to restore the chunks whose bits are set in lost.
func (c contest) decoders(lost uint) (ours, theirs operation) {
	have, left := allOf(c.code.params.N), make([][]byte, c.code.params.N)
	for i := range have {
		have[i] = lost>>i&1 == 0
	}
	ours = func(chunks [][]byte) error { return c.code.Decode(chunks, have) }
	return ours, func(chunks [][]byte) error {
		for i, chunk := range chunks {
			if left[i] = chunk; !have[i] {
				left[i] = chunk[:0]
			}
		}
		return c.rival.Reconstruct(left)
	}
}

// race runs the two in turns and takes medians, so that other load on the machine
// bears on both alike. The speed counts so many chunks of each stripe.
func (c contest) race(b *testing.B, chunks int, ours, theirs operation) {
	var speeds, ratios []float64
	for b.Loop() {
		our, their := c.seconds(b, chunks, ours), c.seconds(b, chunks, theirs)
		speeds, ratios = append(speeds, float64(chunks*c.chunkBytes)/our/1e9), append(ratios, their/our)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(speeds), "GB/s")
	b.ReportMetric(median(ratios), "x-reedsolomon")
}

// seconds returns the thread's CPU time for one stripe, after a call to warm up.
func (c contest) seconds(b *testing.B, chunks int, run operation) float64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	repeats := max(len(c.stripes), 16<<20/(chunks*c.chunkBytes))
	var start, end unix.Timespec
	check(b, run(c.stripes[len(c.stripes)-1]))
	check(b, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &start))
	for i := range repeats {
		check(b, run(c.stripes[i%len(c.stripes)]))
	}
	check(b, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &end))
	return float64(end.Nano()-start.Nano()) / 1e9 / float64(repeats)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
