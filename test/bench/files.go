package main

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	treeDir = "tree"
	// filesPerDir is for the four fifths that are not in the crowded directory.
	filesPerDir = 1000
)

// timeChange includes the time to make the change durable.
func timeChange(s *session, change func() error) (readings, error) {
	start := time.Now()
	if err := change(); err != nil {
		return nil, err
	}
	err := s.makeDurable()
	return readings{seconds: time.Since(start).Seconds()}, err
}

func unpackTree(ctx context.Context, s *session) (readings, error) {
	if err := os.Mkdir(s.path(treeDir), 0o755); err != nil {
		return nil, err
	}
	return timeChange(s, func() error { return run(ctx, "tar", "-xf", s.kit.archive, "-C", s.path(treeDir)) })
}

func listTree(ctx context.Context, s *session) (readings, error) {
	start := time.Now()
	err := run(ctx, "ls", "-lR", s.path(treeDir))
	return readings{seconds: time.Since(start).Seconds()}, err
}

func removeTree(ctx context.Context, s *session) (readings, error) {
	return timeChange(s, func() error { return run(ctx, "rm", "-r", "--one-file-system", s.path(treeDir)) })
}

// manyPath puts the first fifth of count files in one directory. Multiplying by
// an odd number keeps the names distinct and out of order, as real ones are.
func manyPath(i, count int) string {
	dir := "crowded"
	if crowd := count / 5; i >= crowd {
		dir = fmt.Sprint("dir", (i-crowd)/filesPerDir)
	}
	return filepath.Join(treeDir, dir, fmt.Sprintf("file-%08x", uint32(i)*0x9e3779b1))
}

func createMany(ctx context.Context, s *session) (readings, error) {
	count := s.series.load.Files
	return timeChange(s, func() error {
		made := ""
		for i := 0; i < count && ctx.Err() == nil; i++ {
			path := s.path(manyPath(i, count))
			if dir := filepath.Dir(path); dir != made {
				if err := os.MkdirAll(dir, 0o755); err != nil {
					return err
				}
				made = dir
			}
			if err := os.WriteFile(path, nil, 0o644); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

// listMany looks at every file's attributes, as ls -l does.
func listMany(ctx context.Context, s *session) (readings, error) {
	start := time.Now()
	found := 0
	err := filepath.Walk(s.path(treeDir), func(_ string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if info.Mode().IsRegular() {
			found++
		}
		return ctx.Err()
	})
	if err == nil && found != s.series.load.Files {
		err = fmt.Errorf("listed %d files of %d", found, s.series.load.Files)
	}
	return readings{seconds: time.Since(start).Seconds()}, err
}

// findLastFile shows that a mount which rebuilt its index was really done.
func findLastFile(_ context.Context, s *session) (readings, error) {
	start := time.Now()
	_, err := os.Stat(s.path(manyPath(s.series.load.Files-1, s.series.load.Files)))
	return readings{seconds: (s.mountTime + time.Since(start)).Seconds()}, err
}
