package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

// An action is work on a session that measures nothing.
type action = func(context.Context, *session) error

// A selection names some of a series' files.
type selection func(*session) []specimen

// denseBytes is the most data that modelled drives are given without making it thin.
const denseBytes = 2 * gib

func wholeFile(s *session) []specimen {
	return []specimen{{path: s.path(largeFile), bytes: s.series.load.Bytes, thin: s.series.load.Bytes > denseBytes}}
}

// quarters selects among four files that share the series' bytes.
func quarters(numbers ...int64) selection {
	return func(s *session) (files []specimen) {
		for _, n := range numbers {
			files = append(files, specimen{path: s.path(fmt.Sprint("quarter", n)), bytes: s.series.load.Bytes / 4, number: n})
		}
		return files
	}
}

// aside runs actions on a mount of their own, while the drives cost nothing.
func aside(name string, actions ...action) action {
	return func(ctx context.Context, s *session) error {
		if err := s.mount(ctx, step{name: name}); err != nil {
			return err
		}
		if err := inOrder(actions...)(ctx, s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return s.unmount(ctx)
	}
}

func inOrder(actions ...action) action {
	return func(ctx context.Context, s *session) error {
		for _, act := range actions {
			if err := act(ctx, s); err != nil {
				return err
			}
		}
		return nil
	}
}

// awaitWork lets background work end, and notes the memory that it took.
func awaitWork(ctx context.Context, s *session) error {
	if s.pid == 0 {
		return nil
	}
	if err := awaitHealthy(ctx, s); err != nil {
		return err
	}
	peak, err := peakMiB(s.pid)
	s.asideMiB = max(s.asideMiB, peak)
	return err
}

// awaitListing waits for what follows every mount, and unlike `wait` for nothing else.
func awaitListing(ctx context.Context, s *session) error {
	return await(ctx, func() (bool, error) {
		if s.pid == 0 {
			return true, nil
		}
		status, err := statusOf(ctx, s)
		return !status.Listing, err
	})
}

func store(write func(specimen, context.Context) error) action {
	return func(ctx context.Context, s *session) error { return write(wholeFile(s)[0], ctx) }
}

func storeIn(m manner) action {
	return store(func(f specimen, ctx context.Context) error { return f.write(ctx, m) })
}

func verify(files selection) action {
	return func(ctx context.Context, s *session) error { return atOnce(ctx, files(s), specimen.read, streaming) }
}

// timed meters work on a mount that has come to rest.
func timed(ctx context.Context, s *session, r row, writeBytes int64, work func() error) (effort, error) {
	if err := awaitListing(ctx, s); err != nil {
		return effort{}, err
	}
	return s.meter(r, writeBytes, work)
}

// withParity is how much the drives hold for so much data.
func (s *session) withParity(bytes int64) int64 {
	return bytes * int64(s.system.drives) / int64(s.system.dataDisks)
}

func writeStep(r row, files selection, m manner) step {
	return step{name: string(r), row: r, stores: true, measure: func(ctx context.Context, s *session) (readings, error) {
		e, err := timed(ctx, s, r, s.withParity(s.series.load.Bytes), func() error { return atOnce(ctx, files(s), specimen.write, m) })
		if err != nil {
			return nil, err
		}
		return e.against(s.shareBytes()), nil
	}}
}

func readStep(r row, files selection, before action) step {
	return step{name: string(r), row: r, before: before, measure: func(ctx context.Context, s *session) (readings, error) {
		e, err := timed(ctx, s, r, 0, func() error { return verify(files)(ctx, s) })
		if err != nil {
			return nil, err
		}
		bytes := totalBytes(files(s))
		return e.against(bytes / int64(s.system.dataDisks)), e.demandCold(bytes)
	}}
}

func (e effort) demandCold(bytes int64) error {
	if read := e.total().ReadBytes; read < bytes*9/10 {
		return fmt.Errorf("only %d of %d bytes came from the drives", read, bytes)
	}
	return nil
}

// scrubClean fails unless every shard was sound.
func scrubClean(ctx context.Context, s *session) error {
	if err := run(ctx, s.kit.binary, "scrub", s.bed.mount); err != nil {
		return err
	}
	status, err := statusOf(ctx, s)
	if err == nil && (status.State != report.Healthy || status.Scrub.HealedBytes > 0 || status.Scrub.CheckedBytes < s.series.load.Bytes) {
		err = fmt.Errorf("after a scrub that checked %d bytes and healed %d, the volume is %q: %q",
			status.Scrub.CheckedBytes, status.Scrub.HealedBytes, status.State, status.Problems)
	}
	return err
}

func timeScrub(ctx context.Context, s *session) (readings, error) {
	e, err := timed(ctx, s, rowScrub, 0, func() error { return scrubClean(ctx, s) })
	if err != nil {
		return nil, err
	}
	return e.against(s.shareBytes()), e.demandCold(s.withParity(s.series.load.Bytes))
}

// usedBytes is what the drives' own filesystems have given out.
func (b *bed) usedBytes() (used int64, err error) {
	for _, d := range b.devices {
		var space unix.Statfs_t
		if err := errors.Join(syncFilesystem(d.dir), unix.Statfs(d.dir, &space)); err != nil {
			return 0, fmt.Errorf("space of %s: %w", d.dir, err)
		}
		used += int64(space.Blocks-space.Bfree) * space.Bsize
	}
	return used, nil
}

// timeDeleting counts as freed only what the drives get back, so that keeping dead bytes is no gain.
func timeDeleting(ctx context.Context, s *session) (readings, error) {
	doomed := quarters(1, 3)(s)
	before, err := s.bed.usedBytes()
	if err != nil {
		return nil, err
	}
	e, err := timed(ctx, s, rowDelete, s.withParity(totalBytes(doomed)), func() error {
		return errors.Join(os.Remove(doomed[0].path), os.Remove(doomed[1].path),
			withFile(s.bed.mount, os.O_RDONLY, (*os.File).Sync), awaitWork(ctx, s))
	})
	if err != nil {
		return nil, err
	}
	after, err := s.bed.usedBytes()
	deleted := s.withParity(totalBytes(doomed))
	freed := min(before-after, deleted)
	got := e.against(0)
	got[movedPerFreed], got[freedShare] = float64(e.total().WriteBytes)/float64(max(freed, 1)), float64(freed)/float64(deleted)
	return got, err
}

// bare is the ext4 of a single drive.
type bare struct{}

func (bare) format(context.Context, *session) error { return nil }

func (bare) mount(_ context.Context, s *session, _ step) error {
	return os.NewSyscallError("bind "+s.bed.mount, unix.Mount(s.bed.devices[0].dir, s.bed.mount, "", unix.MS_BIND, ""))
}

func (bare) unmount(ctx context.Context, s *session) error { return unmount(ctx, s.bed.mount) }
