package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/test/bench/populate"
)

const (
	clonedBytes = 4 * mib
	// moves are timed, and the median counts. An even number restores the code.
	moves = 8
	// changedFiles take turns, and are too many for one commit to see a file twice.
	changedFiles = 2000
	// loggedPerFile is how much is changed for each file of the volume: enough for the
	// journal to write several checkpoints, however much room it has.
	loggedPerFile = 400
)

// changeAttributes overwrites extended attributes, which adds to the journal and leaves
// the size of a checkpoint as it is. It counts all that reaches the devices.
func changeAttributes(ctx context.Context, s *session) (readings, error) {
	stock := s.series.recipe.stock
	files, _, err := s.scattered(min(changedFiles, stock.Files/2))
	if err != nil {
		return nil, err
	}
	changes := max(2*len(files), stock.Files*loggedPerFile/blockBytes)
	written, err := s.writtenBy(func() error {
		for i := 0; i < changes && ctx.Err() == nil; i++ {
			path := s.path(populate.Path(files[i%len(files)]))
			if err := unix.Setxattr(path, "user.note", pattern(int64(i)*blockBytes, blockBytes), 0); err != nil {
				return &os.PathError{Op: "setxattr", Path: path, Err: err}
			}
		}
		return errors.Join(ctx.Err(), awaitHealthy(ctx, s))
	})
	return readings{writtenKiB: float64(written) / 1024 / diskCount / float64(changes)}, err
}

// writtenBy returns the bytes that work has all the devices write.
func (s *session) writtenBy(work func() error) (int64, error) {
	var marks [2]traffic
	for i, do := range []func() error{func() error { return nil }, work} {
		err := do()
		if err == nil {
			err = s.bed.eachDevice(func(d device) error { return syncFilesystem(d.dir) })
		}
		if err == nil {
			marks[i], err = s.bed.traffic()
		}
		if err != nil {
			return 0, err
		}
	}
	return marks[1].written - marks[0].written, nil
}

// moveClonedRange reshapes to and fro a volume whose only data is the cloned range.
func moveClonedRange(ctx context.Context, s *session) (readings, error) {
	if err := awaitHealthy(ctx, s); err != nil {
		return nil, err
	}
	var took []time.Duration
	written, err := s.writtenBy(func() error {
		for i := range moves {
			code := []string{"--data 3 --parity 3", "--data 4 --parity 2"}[i%2]
			start := time.Now()
			if err := run(ctx, s.kit.binary, slices.Concat([]string{"reshape"}, strings.Fields(code), []string{s.bed.mount})...); err != nil {
				return err
			}
			took = append(took, time.Since(start))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if written < moves*clonedBytes {
		return nil, fmt.Errorf("%d moves of %d bytes wrote only %d", moves, clonedBytes, written)
	}
	slices.Sort(took)
	_, err = readPattern(ctx, s.path(populate.ClonePath(0)), clonedBytes, 0)
	return readings{milliseconds: took[moves/2].Seconds() * 1000, writtenMiB: float64(written) / moves / mib}, err
}

// weighMetadata finds how much space the records take.
func weighMetadata(_ context.Context, s *session) (readings, error) {
	got := readings{}
	err := eachStateFile(s, func(f *os.File) error {
		info, err := f.Stat()
		if err == nil {
			got[stateMiB] += allocatedMiB(info)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	files, err := os.ReadDir(filepath.Join(s.bed.devices[0].dir, journal.Dir))
	for _, f := range files {
		info, err := f.Info()
		if err != nil {
			return nil, err
		}
		if got[journalMiB] += allocatedMiB(info); strings.HasPrefix(f.Name(), "checkpoint") {
			got[checkpointMiB] = max(got[checkpointMiB], float64(info.Size())/mib)
		}
	}
	return got, err
}

func allocatedMiB(info os.FileInfo) float64 {
	return float64(info.Sys().(*syscall.Stat_t).Blocks) * 512 / mib
}
