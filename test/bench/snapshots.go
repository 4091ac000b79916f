package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// notesKept is how many small files there are at any one moment of the history.
	notesKept = 50
	// timedSnapshots are taken, and the median counts.
	timedSnapshots = 41
	oldest         = "moment-0"
)

// historySteps are the main rows on one volume with a history. Disks are lost while
// it holds little but the large file, as in the main series.
func historySteps() []step {
	var steps []step
	for _, s := range mainSeries(load{}) {
		steps = append(steps, s.steps...)
	}
	steps = slices.DeleteFunc(steps, func(st step) bool { return st.row == rowWrite })
	steps = slices.Insert(steps, 1, step{name: "oldest", measure: readOldest})
	steps = slices.Insert(steps, slices.IndexFunc(steps, func(st step) bool { return st.row == rowFsync }), step{name: "write", measure: writeAnother})
	for i := range steps {
		switch steps[i].row {
		case rowRead:
			steps[i].before = aside("history", makeHistory, awaitHealthy)
		case rowRemove:
			steps[i].before = aside("hold-tree", func(ctx context.Context, s *session) error { return s.mark(ctx, "tree") })
		}
		steps[i].row = rowHistory
	}
	return steps
}

func (s *session) snapshot(ctx context.Context, name string) error {
	return run(ctx, s.kit.binary, "snapshot", "create", s.bed.mount, name)
}

func (s *session) keepsHistory() bool { return s.system.name == snapshotMsrfs.name }

// mark ends a moment of the history. The volume that takes no snapshot commits there too.
func (s *session) mark(ctx context.Context, name string) error {
	if s.keepsHistory() {
		return s.snapshot(ctx, name)
	}
	return withFile(s.bed.mount, os.O_RDONLY, (*os.File).Sync)
}

// changedBlocks gives the offset in the large file that each moment overwrites.
func changedBlocks(l load) []int64 {
	random, offsets := rand.New(rand.NewPCG(5, 6)), make([]int64, l.Snapshots)
	for i := range offsets {
		offsets[i] = random.Int64N(l.Bytes/blockBytes) * blockBytes
	}
	return offsets
}

// makeHistory follows each snapshot with changes: a block of the large file is
// overwritten, a small file is made, and an older one is deleted.
func makeHistory(ctx context.Context, s *session) error {
	l := s.series.load
	if err := errors.Join(writeSynced(ctx, s.path(largeFile), l.Bytes), os.Mkdir(s.path("notes"), 0o755)); err != nil {
		return err
	}
	note := func(moment int) string { return s.path(fmt.Sprint("notes/", moment)) }
	for moment, offset := range changedBlocks(l) {
		block := slices.Clone(pattern(offset, blockBytes))
		binary.LittleEndian.PutUint64(block[8:], uint64(moment))
		err := errors.Join(ctx.Err(), s.mark(ctx, fmt.Sprint("moment-", moment)), os.WriteFile(note(moment), block, 0o644),
			withFile(s.path(largeFile), os.O_WRONLY, func(f *os.File) error {
				_, err := f.WriteAt(block, offset)
				return err
			}))
		if err == nil && moment >= notesKept {
			err = os.Remove(note(moment - notesKept))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readOldest also makes sure that all the snapshots exist, and that what it read is from before the changes.
func readOldest(ctx context.Context, s *session) (readings, error) {
	if !s.keepsHistory() {
		return readings{}, nil
	}
	path := s.path(filepath.Join(".msrfs", "snapshots", oldest, largeFile))
	got, err := readCold(ctx, s, path, 0)
	if err != nil {
		return nil, err
	}
	names, err := os.ReadDir(filepath.Dir(filepath.Dir(path)))
	if len(names) != s.series.load.Snapshots {
		return nil, errors.Join(fmt.Errorf("the volume has %d snapshots of %d", len(names), s.series.load.Snapshots), err)
	}
	return got, withFile(path, os.O_RDONLY, func(f *os.File) error {
		p := make([]byte, blockBytes)
		for _, offset := range changedBlocks(s.series.load) {
			if err := readChecked(f, p, offset); err != nil || !slices.Equal(p, pattern(offset, blockBytes)) {
				return errors.Join(fmt.Errorf("%s has a later change at offset %d", path, offset), err)
			}
		}
		return nil
	})
}

func writeAnother(ctx context.Context, s *session) (readings, error) {
	return timeWrite(ctx, s, "another")
}

// timeSnapshots times the whole command. Each snapshot has a change of 4 KiB to take in.
func timeSnapshots(ctx context.Context, s *session) (readings, error) {
	if err := awaitHealthy(ctx, s); err != nil {
		return nil, err
	}
	var took []time.Duration
	var names []string
	for i := range timedSnapshots {
		if err := os.WriteFile(s.path("note"), pattern(int64(i)*blockBytes, blockBytes), 0o644); err != nil {
			return nil, err
		}
		start := time.Now()
		names = append(names, fmt.Sprint("timed-", i))
		if err := s.snapshot(ctx, names[i]); err != nil {
			return nil, err
		}
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	return readings{milliseconds: took[timedSnapshots/2].Seconds() * 1000}, s.deleteSnapshots(ctx, names...)
}

func (s *session) deleteSnapshots(ctx context.Context, names ...string) error {
	if err := run(ctx, s.kit.binary, append([]string{"snapshot", "delete", s.bed.mount}, names...)...); err != nil {
		return err
	}
	return awaitHealthy(ctx, s)
}
