package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	blockBytes = 4 << 10
	mib        = 1 << 20
	gib        = 1 << 30

	largeFile = "large"
	// burst bounds the rows that count operations.
	burst = 1500 * time.Millisecond
)

// noise is made once, so that no measurement pays for random numbers. It is
// longer than the window of any filesystem's compressor.
var noise = sync.OnceValue(func() []byte {
	p := make([]byte, 16*mib)
	source := rand.NewChaCha8([32]byte{})
	for i := 0; i < len(p); i += 8 {
		binary.LittleEndian.PutUint64(p[i:], source.Uint64())
	}
	return p
})

// pattern returns the bytes for a place in a file, valid until the next call.
// Each block starts with its offset, inverted so that zeros never pass.
func pattern(offset int64, length int) []byte {
	p := noise()[offset%int64(len(noise())):][:length]
	for i := 0; i < length; i += blockBytes {
		binary.LittleEndian.PutUint64(p[i:], ^uint64(offset+int64(i)))
	}
	return p
}

// checkPattern looks at the offsets only. Comparing every byte would slow the
// fastest systems the most.
func checkPattern(p []byte, offset int64) error {
	for i := 0; i < len(p); i += blockBytes {
		if at := offset + int64(i); binary.LittleEndian.Uint64(p[i:]) != ^uint64(at) {
			return fmt.Errorf("the block at offset %d is not the one that was written", at)
		}
	}
	return nil
}

func writePattern(ctx context.Context, w io.Writer, size int64) error {
	for offset := int64(0); offset < size && ctx.Err() == nil; offset += mib {
		if _, err := w.Write(pattern(offset, mib)); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func writeSynced(ctx context.Context, path string, size int64) error {
	return withFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *os.File) error {
		if err := writePattern(ctx, f, size); err != nil {
			return err
		}
		return f.Sync()
	})
}

// readPattern also says how far it got when it is cancelled.
func readPattern(ctx context.Context, path string, size int64, flags int) (read int64, err error) {
	err = withFile(path, os.O_RDONLY|flags, func(f *os.File) error {
		p := buffer.Get(mib)
		defer buffer.Put(p)
		for ; read < size && ctx.Err() == nil; read += mib {
			if err := readChecked(f, p, read); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	return read, err
}

func readChecked(f *os.File, p []byte, offset int64) error {
	if _, err := f.ReadAt(p, offset); err != nil {
		return fmt.Errorf("at offset %d: %w", offset, err)
	}
	return checkPattern(p, offset)
}

func writeLarge(ctx context.Context, s *session) (readings, error) {
	return timeWrite(ctx, s, largeFile)
}

func timeWrite(ctx context.Context, s *session, name string) (readings, error) {
	noise()
	start := time.Now()
	err := writeSynced(ctx, s.path(name), s.series.load.Bytes)
	return readings{mibPerSecond: float64(s.series.load.Bytes) / mib / time.Since(start).Seconds()}, err
}

func readLarge(ctx context.Context, s *session) (readings, error) {
	return readCold(ctx, s, s.path(largeFile), 0)
}

func readLargeDirect(ctx context.Context, s *session) (readings, error) {
	return readCold(ctx, s, s.path(largeFile), unix.O_DIRECT)
}

func readCold(ctx context.Context, s *session, path string, flags int) (readings, error) {
	size := s.series.load.Bytes
	var took time.Duration
	fetched, err := s.fetching(size, func() error {
		start := time.Now()
		_, err := readPattern(ctx, path, size, flags)
		took = time.Since(start)
		return err
	})
	return readings{mibPerSecond: float64(size) / mib / took.Seconds(), readsPerByte: fetched}, err
}

// fetching runs work that reads a file, and returns how many times its size came from the devices.
func (s *session) fetching(size int64, work func() error) (float64, error) {
	before, err := s.bed.traffic()
	if err == nil {
		err = work()
	}
	if err != nil {
		return 0, err
	}
	after, err := s.bed.traffic()
	fetched := float64(after.read-before.read) / float64(size)
	if err == nil && fetched < 0.9 {
		err = fmt.Errorf("the cache was not cold: only %.0f%% of the file came from the devices", 100*fetched)
	}
	return fetched, err
}

// readRandom reads the same blocks on every system, each once, and too few of
// them for the cache to warm up.
func readRandom(_ context.Context, s *session) (got readings, err error) {
	blocks := rand.New(rand.NewPCG(1, 2)).Perm(int(s.series.load.Bytes / blockBytes))
	p := make([]byte, blockBytes)
	err = withFile(s.path(largeFile), os.O_RDONLY, func(f *os.File) error {
		if err := unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_RANDOM); err != nil {
			return os.NewSyscallError("fadvise", err)
		}
		got, err = repeat(len(blocks)/16, func(i int) error { return readChecked(f, p, int64(blocks[i])*blockBytes) })
		return err
	})
	return got, err
}

func appendSynced(_ context.Context, s *session) (got readings, err error) {
	noise()
	err = withFile(s.path("log"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *os.File) error {
		got, err = repeat(int(s.series.load.Bytes/blockBytes), func(i int) error {
			if _, err := f.Write(pattern(int64(i)*blockBytes, blockBytes)); err != nil {
				return err
			}
			return f.Sync()
		})
		return err
	})
	return got, err
}

// repeat gives the rate of an operation over one burst, or most calls if those
// end sooner.
func repeat(most int, operation func(i int) error) (readings, error) {
	start := time.Now()
	done := 0
	for ; done < most && time.Since(start) < burst; done++ {
		if err := operation(done); err != nil {
			return nil, err
		}
	}
	return readings{perSecond: float64(done) / time.Since(start).Seconds()}, nil
}
