package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	pieceBytes     = 64 << 10   // of a torrent
	overwriteBytes = blockBytes // in an image
	// overwrittenOneIn says how many of an image's ranges are overwritten.
	overwrittenOneIn = 8
	// scatteredPerSync stands for the time that passes, in which a page cache is written back.
	scatteredPerSync = 64
)

// A specimen is a file whose every byte is known. Unlike pattern, it serves several goroutines.
type specimen struct {
	path  string
	bytes int64
	// number tells its blocks from those of other specimens.
	number int64
	// thin makes all but one block in each MiB zeros, as the parity then mostly is.
	// Modelled drives need no memory for those.
	thin bool
}

var zeroBlock [blockBytes]byte

// block returns the first eight bytes of the block at an offset, and the others.
func (f specimen) block(offset int64) (stamp uint64, rest []byte) {
	if f.thin && offset%mib != 0 {
		return 0, zeroBlock[8:]
	}
	return ^uint64(f.number<<48 | offset), noise()[offset%int64(len(noise())):][8:blockBytes]
}

func (f specimen) fill(p []byte, offset int64) {
	for i := 0; i < len(p); i += blockBytes {
		stamp, rest := f.block(offset + int64(i))
		binary.LittleEndian.PutUint64(p[i:], stamp)
		copy(p[i+8:], rest)
	}
}

// readAt compares every byte.
func (f specimen) readAt(from *os.File, p []byte, offset int64) error {
	if _, err := from.ReadAt(p, offset); err != nil {
		return fmt.Errorf("at offset %d: %w", offset, err)
	}
	for i := 0; i < len(p); i += blockBytes {
		stamp, rest := f.block(offset + int64(i))
		if binary.LittleEndian.Uint64(p[i:]) != stamp || !bytes.Equal(p[i+8:i+blockBytes], rest) {
			return fmt.Errorf("%s: the block at offset %d is not the one that was written", f.path, offset+int64(i))
		}
	}
	return nil
}

// A manner is a way to go through a file.
type manner struct {
	callBytes int64
	flags     int
	// order lists the calls to make, by their place in the file. If nil, all are made in turn.
	order []int
	// The rest is for writing. Calls are not synced or paced where these are 0.
	callsPerSync   int
	bytesPerSecond int64
}

var streaming = manner{callBytes: mib}

// each opens the file and makes the calls, of which it tells the count so far.
func (f specimen) each(ctx context.Context, m manner, call func(file *os.File, p []byte, offset int64, nth int) error) error {
	calls := len(m.order)
	if m.order == nil {
		calls = int(f.bytes / m.callBytes)
	}
	p := buffer.Get(int(m.callBytes))
	defer buffer.Put(p)
	return withFile(f.path, m.flags, func(file *os.File) error {
		for i := 0; i < calls && ctx.Err() == nil; i++ {
			place := i
			if m.order != nil {
				place = m.order[i]
			}
			if err := call(file, p, int64(place)*m.callBytes, i+1); err != nil {
				return err
			}
		}
		if m.flags&os.O_WRONLY == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		return file.Sync()
	})
}

func (f specimen) read(ctx context.Context, m manner) error {
	return f.each(ctx, m, func(file *os.File, p []byte, offset int64, _ int) error { return f.readAt(file, p, offset) })
}

// write ends with an fsync.
func (f specimen) write(ctx context.Context, m manner) error {
	m.flags |= os.O_WRONLY | os.O_CREATE
	start := time.Now()
	return f.each(ctx, m, func(file *os.File, p []byte, offset int64, nth int) error {
		f.fill(p, offset)
		if _, err := file.WriteAt(p, offset); err != nil {
			return err
		}
		if m.callsPerSync > 0 && nth%m.callsPerSync == 0 {
			return file.Sync()
		}
		if m.bytesPerSecond == 0 {
			return nil
		}
		due := float64(nth) * float64(m.callBytes) / float64(m.bytesPerSecond)
		return pause(ctx, time.Duration(due*float64(time.Second))-time.Since(start))
	})
}

// shuffled gives the same order in every run.
func (f specimen) shuffled(callBytes int64) manner {
	order := rand.New(rand.NewPCG(3, 4)).Perm(int(f.bytes / callBytes))
	return manner{callBytes: callBytes, order: order, callsPerSync: scatteredPerSync}
}

func (f specimen) writeAsTorrent(ctx context.Context) error {
	return f.write(ctx, f.shuffled(pieceBytes))
}

// writeAsImage first puts other bytes where the overwrites will go, so that a lost one shows.
func (f specimen) writeAsImage(ctx context.Context) error {
	overwrites := f.shuffled(overwriteBytes)
	overwrites.order = overwrites.order[:len(overwrites.order)/overwrittenOneIn]
	stale := map[int64]bool{}
	for _, place := range overwrites.order {
		stale[int64(place)*overwriteBytes] = true
	}
	earlier := specimen{number: f.number + 1}
	err := f.each(ctx, manner{callBytes: mib, flags: os.O_WRONLY | os.O_CREATE}, func(file *os.File, p []byte, offset int64, _ int) error {
		f.fill(p, offset)
		for i := int64(0); i < mib; i += overwriteBytes {
			if stale[offset+i] {
				earlier.fill(p[i:i+overwriteBytes], offset+i)
			}
		}
		_, err := file.WriteAt(p, offset)
		return err
	})
	if err != nil {
		return err
	}
	return f.write(ctx, overwrites)
}

// atOnce works on each file in a goroutine of its own.
func atOnce(ctx context.Context, files []specimen, work func(specimen, context.Context, manner) error, m manner) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, f := range files {
		group.Go(func() error { return work(f, ctx, m) })
	}
	return group.Wait()
}

func totalBytes(files []specimen) (total int64) {
	for _, f := range files {
		total += f.bytes
	}
	return total
}
