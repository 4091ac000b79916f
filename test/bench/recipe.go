package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/populate"
)

// A recipe says how to populate a series' volume before its first mount.
type recipe struct {
	// name tells apart the volumes that -keep keeps.
	name      string
	diskBytes int64
	stock     populate.Stock
	fill      func(context.Context, *session) error
}

// recordBytes covers what one made-up file takes in six journals and the index.
const recordBytes = 3 << 10

// wear is how far a populated volume has been used. Its file is written once the volume
// is complete, so one that lacks it is made again.
type wear struct {
	// Cursor is where the made-up files that were not deleted begin.
	Cursor int `json:"cursor"`
}

func (b *bed) wearPath() string { return filepath.Join(b.dir, "wear.json") }

func (s *session) noteWear() error {
	text, err := json.Marshal(s.wear)
	if err != nil {
		return err
	}
	return os.WriteFile(s.bed.wearPath(), text, 0o644)
}

// keptBed returns a bed that outlasts its job. w is nil unless its volume can be used as it is.
func keptBed(parent string, r *recipe) (b *bed, w *wear, err error) {
	dir := filepath.Join(parent, "msrfs-bench-"+r.name)
	b = &bed{dir: dir, mount: filepath.Join(dir, "mount"), kept: true}
	text, err := os.ReadFile(b.wearPath())
	if err == nil {
		err = json.Unmarshal(text, &w)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = removeUnmounted(dir)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot use %s; delete it: %w", dir, err)
	}
	return b, w, os.MkdirAll(b.mount, 0o755)
}

// populate runs with the disks mounted and formatted.
func (s *session) populate(ctx context.Context) error {
	start := time.Now()
	if err := s.series.recipe.fill(ctx, s); err != nil {
		return fmt.Errorf("populate: %w", err)
	}
	log.Printf("populated %s in %v", s.series.recipe.name, time.Since(start).Round(time.Second))
	s.wear = &wear{}
	return errors.Join(evictIndex(s), s.noteWear())
}

func fillStock(ctx context.Context, s *session) error {
	return s.series.recipe.stock.Fill(ctx, s.bed.dirs(), stateDir(s))
}

// crowdThenFill leaves a hundredth of each disk free before the records are made, so that
// the journal has never had more room than that.
func crowdThenFill(ctx context.Context, s *session) error {
	err := s.bed.eachDevice(func(d device) error {
		var space unix.Statfs_t
		if err := unix.Statfs(d.dir, &space); err != nil {
			return os.NewSyscallError("statfs "+d.dir, err)
		}
		return withFile(filepath.Join(d.dir, "filler"), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
			return os.NewSyscallError("fallocate", unix.Fallocate(int(f.Fd()), 0, 0, int64(space.Bavail-space.Blocks/100)*space.Bsize))
		})
	})
	if err != nil {
		return err
	}
	return fillStock(ctx, s)
}

func fillClones(shared int) func(context.Context, *session) error {
	return func(ctx context.Context, s *session) error {
		return populate.Clones(ctx, s.bed.dirs(), stateDir(s), pattern(0, clonedBytes), s.series.load.Vast.Clones, shared)
	}
}
