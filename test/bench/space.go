package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	copiedMiB   quantity = "copied_mib"
	restedMiB   quantity = "rested_mib"
	dataMiB     quantity = "data_mib"
	reservedMiB quantity = "reserved_mib"
)

// A weight is MiB on all six disks together: data with its parity, every copy of the
// metadata, and room that is set aside and holds nothing yet.
type weight struct{ data, metadata, reserved float64 }

// A weigher is the driver of a system whose use of the disks can be told.
type weigher interface {
	weigh(ctx context.Context, s *session) (weight, error)
}

// weighTree gives how much more the disks hold once the tree is durable, and once background work has ended.
func weighTree(ctx context.Context, s *session) (readings, error) {
	w, ok := s.system.driver.(weigher)
	if !ok {
		return nil, fmt.Errorf("%s cannot be weighed", s.system.title)
	}
	var marks [3]weight
	unpack := func(ctx context.Context, s *session) error {
		_, err := unpackTree(ctx, s)
		return err
	}
	for i, act := range []action{awaitWork, unpack, awaitWork} {
		err := act(ctx, s)
		if err == nil {
			marks[i], err = w.weigh(ctx, s)
		}
		if err != nil {
			return nil, err
		}
	}
	grown := func(to weight) float64 { return to.data + to.metadata - marks[0].data - marks[0].metadata }
	got := readings{copiedMiB: grown(marks[1]), restedMiB: grown(marks[2]), dataMiB: marks[2].data - marks[0].data}
	if marks[2].reserved > 0 {
		got[reservedMiB] = marks[2].reserved
	}
	return got, run(ctx, "tar", "--compare", "-f", s.kit.archive, "-C", s.path(treeDir))
}

// weigh takes a block of the journal to be in use unless it is all zeros, so what the journal no longer needs counts too.
func (msrfs) weigh(_ context.Context, s *session) (w weight, err error) {
	for _, dir := range s.bed.dirs() {
		err = errors.Join(err, syncFilesystem(dir), filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				err = w.addFile(path)
			}
			if errors.Is(err, fs.ErrNotExist) { // a shard that the daemon has just freed
				return nil
			}
			return err
		}))
	}
	return w, err
}

func (w *weight) addFile(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	switch filepath.Base(filepath.Dir(path)) {
	case segment.Dir:
		w.data += allocatedMiB(info)
		return nil
	case journal.Dir:
		var p []byte
		p, err = os.ReadFile(path)
		for block := range slices.Chunk(p, blockBytes) {
			if !bytes.Equal(block, zeroBlock[:len(block)]) {
				w.metadata, w.reserved = w.metadata+blockMiB, w.reserved-blockMiB
			}
		}
	}
	w.reserved += allocatedMiB(info)
	return err
}

const blockMiB = float64(blockBytes) / mib

var btrfsUse = regexp.MustCompile(`(?m)^(?:Data, RAID6|(Metadata|System), RAID1C3): total=\d+, used=(\d+)`)

// weigh multiplies the bytes in use by what their profile adds. Small files lie in the metadata.
func (btrfs) weigh(ctx context.Context, s *session) (w weight, err error) {
	text, err := output(ctx, "btrfs", "filesystem", "df", "--raw", s.bed.mount)
	if err != nil {
		return w, err
	}
	kinds := btrfsUse.FindAllSubmatch(text, -1)
	if len(kinds) != 3 {
		return w, fmt.Errorf("btrfs does not list the expected profiles: %q", text)
	}
	for _, kind := range kinds {
		used, err := strconv.ParseFloat(string(kind[2]), 64)
		if err != nil {
			return w, err
		}
		if len(kind[1]) == 0 {
			w.data += used / mib * diskCount / float64(s.system.dataDisks)
		} else {
			w.metadata += used / mib * 3
		}
	}
	return w, nil
}
