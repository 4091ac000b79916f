package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/populate"
)

// The operations on a made-up volume each go to another place in it. Neighbours would
// share pages of the index, and cost the same at any size.

// scattered returns made-up files that still exist.
func (s *session) scattered(count int) (files []int, next int, err error) {
	if files, next = s.series.recipe.stock.Scattered(s.wear.Cursor, count); len(files) < count {
		err = fmt.Errorf("earlier runs have deleted the files of %s; delete it too", s.bed.dir)
	}
	return files, next, err
}

// newPath is beside a made-up file, and differs from that of any earlier run.
func (s *session) newPath(file int) string {
	return s.path(filepath.Join(populate.Dir(file), fmt.Sprintf("new-%d-%d", os.Getpid(), file)))
}

// timeScattered measures a volume that has been mounted for a while: its first look at
// the disks is over, and the index is in the page cache.
func timeScattered(ctx context.Context, s *session, files []int, operation func(file int) error) (readings, error) {
	if err := awaitHealthy(ctx, s); err != nil {
		return nil, err
	}
	err := eachStateFile(s, func(f *os.File) error {
		_, err := io.Copy(io.Discard, f)
		return err
	})
	if err != nil {
		return nil, err
	}
	return timeChange(s, func() error { return eachFile(ctx, files, operation) })
}

func eachFile(ctx context.Context, files []int, operation func(file int) error) error {
	for _, file := range files {
		if err := errors.Join(ctx.Err(), operation(file)); err != nil {
			return err
		}
	}
	return nil
}

func lookUpScattered(ctx context.Context, s *session) (readings, error) {
	files, _, err := s.scattered(s.series.load.Vast.operations())
	if err != nil {
		return nil, err
	}
	return timeScattered(ctx, s, files, s.lookUp)
}

func (s *session) lookUp(file int) error {
	_, err := os.Lstat(s.path(populate.Path(file)))
	return err
}

func (s *session) createBeside(file int) error { return os.WriteFile(s.newPath(file), nil, 0o644) }

func createScattered(ctx context.Context, s *session) (readings, error) {
	files, _, err := s.scattered(s.series.load.Vast.operations())
	if err != nil {
		return nil, err
	}
	return timeScattered(ctx, s, files, s.createBeside)
}

// takeScattered is scattered, for files that are about to be deleted.
func (s *session) takeScattered(count int) (files []int, err error) {
	if files, s.wear.Cursor, err = s.scattered(count); err != nil {
		return nil, err
	}
	return files, s.noteWear()
}

func deleteScattered(ctx context.Context, s *session) (readings, error) {
	files, err := s.takeScattered(s.series.load.Vast.operations())
	if err != nil {
		return nil, err
	}
	return timeScattered(ctx, s, files, func(file int) error {
		return os.NewSyscallError("unlink", unix.Unlink(s.path(populate.Path(file))))
	})
}

// crashWithIndexBehind kills a daemon straight after scattered changes, so that the next
// mount has some to bring into the index. The last of them is durable.
func crashWithIndexBehind(ctx context.Context, s *session) error {
	files, err := s.takeScattered(s.series.load.Vast.operations() / 2)
	if err != nil {
		return err
	}
	if err := s.mount(ctx, step{name: "doomed"}); err != nil {
		return err
	}
	if err := eachFile(ctx, files, s.createBeside); err != nil {
		return err
	}
	s.witnesses = []string{s.newPath(files[len(files)-1])}
	if err := s.makeDurable(); err != nil {
		return err
	}
	return killDaemon(ctx, s)
}

func findSurvivor(ctx context.Context, s *session) (readings, error) {
	if _, err := os.Lstat(s.witnesses[0]); err != nil {
		return nil, err
	}
	return readings{}, awaitHealthy(ctx, s)
}

// findStock shows that a mount which rebuilt its index was really done.
func findStock(_ context.Context, s *session) (readings, error) {
	files, _, err := s.scattered(1)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	err = s.lookUp(files[0])
	return readings{seconds: (s.mountTime + time.Since(start)).Seconds()}, err
}

// streamLarge is there for the daemon's memory: it fills the index's cache, and then the
// buffers of writing and of reading.
func streamLarge(ctx context.Context, s *session) (readings, error) {
	files, _, err := s.scattered(s.series.load.Vast.operations() / 4)
	if err == nil {
		err = eachFile(ctx, files, s.lookUp)
	}
	if err != nil {
		return nil, err
	}
	got, err := writeLarge(ctx, s)
	if err == nil {
		_, err = readLargeDirect(ctx, s)
	}
	if err = errors.Join(err, os.Remove(s.path(largeFile))); err != nil {
		return nil, err
	}
	return got, awaitHealthy(ctx, s)
}
