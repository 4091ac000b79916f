package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A session is a job at work on its bed.
type session struct {
	job
	kit kit
	bed *bed
	// degraded holds from the loss of the victim to the end of its rebuild.
	degraded bool
	removed  bool   // the victim has left the volume, with none in its place
	lostDir  string // where the victim was mounted before it was lost
	pid      int    // of the msrfs daemon; 0 on other systems
	// mountTime is how long the last mount took, not counting the disks' ext4.
	mountTime time.Duration
	// wear is nil until the volume has been populated.
	wear *wear
	// witnesses are the files that a step's preparation leaves for its measurement.
	witnesses []string
	// busiest is the number of the modelled drive that worked most in each row so far.
	busiest map[row]int
	// replica is the second volume of a paired system.
	replica *session
	// asideMiB is the most memory that a daemon has taken to prepare the step.
	asideMiB float64
}

func runJob(ctx context.Context, j job, k kit, o options, r *results) (err error) {
	if j.system.releaseOf != "" {
		k.binary = k.release
	}
	s := &session{job: j, kit: k, busiest: map[row]int{}}
	if j.series.recipe != nil {
		// Deleting a large volume now would keep the machine's disk busy during the next job.
		s.bed, s.wear, err = keptBed(cmp.Or(k.keep, k.scratch), j.series.recipe)
	} else {
		s.bed, err = newBed(k.scratch)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.bed.release(ctx)) }()
	limit := o.limit
	if j.series.long {
		limit *= 10
	}
	if err := within(ctx, limit, s.format); err != nil {
		return fmt.Errorf("format: %w", err)
	}
	for _, st := range j.series.steps {
		var got readings
		err := within(ctx, limit, func(ctx context.Context) (err error) {
			got, err = s.take(ctx, st)
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", st.name, err)
		}
		if !slices.Contains(j.rows, st.row) {
			continue
		}
		log.Printf("round %d  %-16s  %-15s %v", j.round, j.system.title, st.name, got)
		if err := r.add(j.system.name, st.name, got); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) attach(ctx context.Context) error {
	if s.system.drives > 0 {
		return s.bed.attachModelled(ctx, s.system.drives)
	}
	// Each device could hold the payload alone.
	payload, r := s.series.load.Bytes, s.series.recipe
	deviceBytes, needBytes := payload*5/4+4*gib, 2*payload+2*gib
	if r != nil {
		deviceBytes = r.diskBytes
	}
	if r != nil && s.wear == nil {
		needBytes += int64(r.stock.Files) * recordBytes
	}
	return s.bed.attach(ctx, deviceBytes, needBytes)
}

func (s *session) format(ctx context.Context) error {
	if err := s.attach(ctx); err != nil || s.wear != nil {
		return err
	}
	if !s.system.onExt4 {
		return s.system.driver.format(ctx, s)
	}
	if err := s.bed.eachDevice(func(d device) error { return d.makeExt4(ctx) }); err != nil {
		return err
	}
	if err := s.bed.mountDisks(); err != nil {
		return err
	}
	if err := s.system.driver.format(ctx, s); err != nil {
		return err
	}
	if s.series.recipe != nil {
		if err := s.populate(ctx); err != nil {
			return err
		}
	}
	return s.bed.unmountDisks(ctx)
}

// take mounts everything afresh for one step. That empties the kernel's caches
// and the daemon's own, and leaves those of the rest of the machine alone.
func (s *session) take(ctx context.Context, st step) (readings, error) {
	if st.before != nil {
		if err := st.before(ctx, s); err != nil {
			return nil, err
		}
	}
	if err := s.mount(ctx, st); err != nil {
		return nil, err
	}
	got, err := st.measure(ctx, s)
	if err != nil {
		if d := s.bed.daemon.Load(); d != nil && !d.running() {
			err = errors.Join(err, d.obituary())
		}
		return nil, err
	}
	if s.pid != 0 {
		got[mountSeconds] = s.mountTime.Seconds()
		if got[memoryMiB], err = peakMiB(s.pid); err != nil {
			return nil, err
		}
		got[memoryMiB], s.asideMiB = max(got[memoryMiB], s.asideMiB), 0
	}
	if err := s.unmount(ctx); err != nil || st.after == nil {
		return got, err
	}
	return got, st.after(ctx, s)
}

func (s *session) unmount(ctx context.Context) error {
	if err := s.system.driver.unmount(ctx, s); err != nil || !s.system.onExt4 {
		return err
	}
	return s.bed.unmountDisks(ctx)
}

func (s *session) mount(ctx context.Context, st step) error {
	if s.system.onExt4 {
		if err := s.bed.mountDisks(); err != nil {
			return err
		}
	}
	start := time.Now()
	err := s.system.driver.mount(ctx, s, st)
	s.mountTime = time.Since(start)
	return err
}

func (s *session) path(name string) string { return filepath.Join(s.bed.mount, name) }

// shareBytes is one disk's part of the large file, with its parity.
func (s *session) shareBytes() int64 { return s.series.load.Bytes / int64(s.system.dataDisks) }

// makeDurable makes all changes so far durable. No one call does that everywhere:
// syncfs stops short of a FUSE daemon, and fsync on mergerfs covers one file.
func (s *session) makeDurable() error {
	if err := syncFilesystem(s.bed.mount); err != nil {
		return err
	}
	err := withFile(s.path("durable"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, func(f *os.File) error {
		_, err := f.WriteString("\n")
		return errors.Join(err, f.Sync())
	})
	if err != nil || !s.system.onExt4 {
		return err
	}
	return s.bed.eachDevice(func(d device) error { return syncFilesystem(d.dir) })
}

// syncFilesystem stands in for sync(2), which waits for every filesystem of
// the machine, stuck ones included.
func syncFilesystem(dir string) error {
	return withFile(dir, os.O_RDONLY, func(f *os.File) error {
		return os.NewSyscallError("syncfs "+dir, unix.Syncfs(int(f.Fd())))
	})
}

func withFile(path string, flags int, fn func(*os.File) error) error {
	f, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(fn(f), f.Close())
}
