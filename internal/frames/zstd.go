package frames

import (
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// The library has four levels, which stand for ranges of those of zstd. Each encoder has one
// state for each core, and is made when first used.
var encoders = func() (all [zstd.SpeedBestCompression + 1]func() *zstd.Encoder) {
	for level := zstd.SpeedFastest; level <= zstd.SpeedBestCompression; level++ {
		all[level] = sync.OnceValue(func() *zstd.Encoder {
			// A state of the best level takes 35 MiB.
			states := runtime.NumCPU()
			if level == zstd.SpeedBestCompression {
				states = min(states, 4)
			}
			e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(states), // these options are valid
				zstd.WithWindowSize(MaxContentBytes), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true), zstd.WithLowerEncoderMem(true),
				zstd.WithAllLitEntropyCompression(true))
			return e
		})
	}
	return all
}()

var decoder = sync.OnceValue(func() *zstd.Decoder {
	d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(MaxContentBytes)) // these options are valid
	return d
})

// compress returns nil unless that saves a sixteenth.
func compress(content []byte, level int) []byte {
	const leastBytes = 64
	if len(content) < leastBytes || looksRandom(content) {
		return nil
	}
	packed := encoders[zstd.EncoderLevelFromZstd(level)]().EncodeAll(content, make([]byte, 0, len(content)/2))
	if len(packed) > len(content)-len(content)/16 {
		return nil
	}
	return packed
}

// looksRandom tells photos, video and archives from a few samples, in which no byte is then much
// commoner than another. Two of their bytes are equal once in 256 times; in text, once in 15.
func looksRandom(p []byte) bool {
	const samples, sampleBytes = 16, 64
	if len(p) < samples*sampleBytes {
		return false
	}
	var counts [256]int32
	pairs := int32(0)
	for i := range samples {
		for _, b := range p[i*(len(p)-sampleBytes)/(samples-1):][:sampleBytes] {
			pairs += counts[b]
			counts[b]++
		}
	}
	const n = samples * sampleBytes
	return pairs*224 < n*(n-1)/2
}

// decompress fills dst, or fails.
func decompress(dst, packed []byte) error {
	content, err := decoder().DecodeAll(packed, dst[:0:len(dst)])
	if err != nil || len(content) != len(dst) {
		return ErrUndecodable
	}
	if &content[0] != &dst[0] {
		copy(dst, content)
	}
	return nil
}
