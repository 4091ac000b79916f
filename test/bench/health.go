package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	// restFor lets the last commit's receipts be written before idleness is measured.
	restFor = 3 * time.Second
	// statusCalls are timed, and the slowest counts.
	statusCalls  = 5
	damagedFiles = 1000
	// lostShards of a segment are one more than 4+2 survives.
	lostShards = 3
)

// awaitHealthy relies on wait to exit with 0 only once no work is due and redundancy is whole.
func awaitHealthy(ctx context.Context, s *session) error {
	return run(ctx, s.kit.binary, "wait", s.bed.mount)
}

func watchIdle(ctx context.Context, s *session) (readings, error) {
	if err := errors.Join(awaitHealthy(ctx, s), pause(ctx, restFor)); err != nil {
		return nil, err
	}
	// What the disks' own filesystems have yet to write was not asked for while idle.
	if err := s.bed.eachDevice(func(d device) error { return syncFilesystem(d.dir) }); err != nil {
		return nil, err
	}
	before, trafficErr := s.bed.traffic()
	cpuBefore, cpuErr := cpuTime(s.pid)
	start := time.Now()
	if err := errors.Join(trafficErr, cpuErr, pause(ctx, s.kit.idleFor)); err != nil {
		return nil, err
	}
	cpu, cpuErr := cpuTime(s.pid)
	share := float64(cpu-cpuBefore) / float64(time.Since(start))
	after, trafficErr := s.bed.traffic()
	// Syncing is itself a request, but it writes no bytes unless the daemon left some in the page cache.
	syncErr := s.bed.eachDevice(func(d device) error { return syncFilesystem(d.dir) })
	synced, lastErr := s.bed.traffic()
	if synced.written > after.written {
		after = synced
	}
	got := readings{corePercent: 100 * share, requests: float64(after.requests - before.requests)}
	return got, errors.Join(cpuErr, trafficErr, syncErr, lastErr)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// cpuTime reads a process's CPU clock, which is far finer than the ticks in /proc.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2 // as clock_getcpuclockid(3) makes the id
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano()), os.NewSyscallError("clock_gettime", err)
}

func timeStatus(ctx context.Context, s *session) (status report.Status, got readings, err error) {
	var slowest time.Duration
	for i := 0; i < statusCalls && err == nil; i++ {
		start := time.Now()
		status, err = statusOf(ctx, s)
		slowest = max(slowest, time.Since(start))
	}
	return status, readings{seconds: slowest.Seconds()}, err
}

func askHealthy(ctx context.Context, s *session) (readings, error) {
	if err := awaitHealthy(ctx, s); err != nil {
		return nil, err
	}
	status, got, err := timeStatus(ctx, s)
	if stored := int64(s.series.recipe.stock.Segments) * vastSegmentBytes; err == nil && (status.State != report.Healthy || status.Space.UsedBytes < stored*9/10) {
		err = fmt.Errorf("the made-up volume is %q and holds %d bytes of %d: %q", status.State, status.Space.UsedBytes, stored, status.Problems)
	}
	return got, err
}

// damageFiles writes real files all over the volume, and deletes too many of their shards.
func damageFiles(ctx context.Context, s *session) error {
	files, err := s.takeScattered(min(damagedFiles, s.series.load.Vast.operations()))
	if err != nil {
		return err
	}
	if err := s.mount(ctx, step{name: "damaging"}); err != nil {
		return err
	}
	old, err := newestShard(s.bed.devices[0])
	if err != nil {
		return err
	}
	s.witnesses = nil
	err = eachFile(ctx, files, func(file int) error {
		s.witnesses = append(s.witnesses, s.newPath(file))
		return os.WriteFile(s.newPath(file), pattern(0, 64<<10), 0o644)
	})
	if err == nil {
		err = s.system.driver.unmount(ctx, s)
	}
	if err != nil {
		return err
	}
	for _, d := range s.bed.devices[:lostShards] {
		for {
			shard, err := newestShard(d)
			if err != nil {
				return err
			}
			if shard <= old {
				break
			}
			if err := os.Remove(filepath.Join(d.dir, segment.Dir, shard)); err != nil {
				return err
			}
		}
	}
	return s.bed.unmountDisks(ctx)
}

// newestShard relies on the names to sort as the ids do.
func newestShard(d device) (string, error) {
	shards, err := os.ReadDir(filepath.Join(d.dir, segment.Dir))
	if len(shards) == 0 {
		return "", errors.Join(fmt.Errorf("%s has no shards", d.dir), err)
	}
	return shards[len(shards)-1].Name(), err
}

// askDamaged ends by deleting the damaged files, which leaves the volume healthy again.
func askDamaged(ctx context.Context, s *session) (readings, error) {
	_ = awaitHealthy(ctx, s) // it exits with 4, and the status is checked below
	status, got, err := timeStatus(ctx, s)
	if err != nil {
		return nil, err
	}
	named := slices.DeleteFunc(status.DamagedFiles, func(path string) bool {
		return !slices.Contains(s.witnesses, s.path(strings.TrimPrefix(path, "/")))
	})
	for _, path := range s.witnesses {
		err = errors.Join(err, os.Remove(path))
	}
	if len(named) != status.DamagedCount || len(named) < len(s.witnesses)/4 {
		return nil, fmt.Errorf("status counts %d damaged files, and names %d of the %d that lost shards", status.DamagedCount, len(named), len(s.witnesses))
	}
	got[damaged] = float64(len(named))
	return got, errors.Join(err, awaitHealthy(ctx, s))
}
