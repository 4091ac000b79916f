package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/populate"
)

const (
	editedFiles = 100

	streamKiB quantity = "stream_kib"
)

// paired is msrfs with a second volume on six devices of its own, which is mounted whenever the first is.
type paired struct{ msrfs }

func (p paired) format(ctx context.Context, s *session) (err error) {
	s.replica = &session{job: s.job, kit: s.kit}
	s.replica.system.name, s.replica.system.driver = "replica", p.msrfs
	if s.replica.bed, err = newBed(s.kit.scratch); err != nil {
		return err
	}
	s.bed.beside.Store(s.replica.bed)
	return errors.Join(p.msrfs.format(ctx, s), s.replica.format(ctx))
}

func (p paired) mount(ctx context.Context, s *session, st step) error {
	return errors.Join(p.msrfs.mount(ctx, s, st), s.replica.mount(ctx, st))
}

func (p paired) unmount(ctx context.Context, s *session) error {
	return errors.Join(p.msrfs.unmount(ctx, s), s.replica.unmount(ctx))
}

// timeBackup starts once both volumes have listed their disks.
func timeBackup(ctx context.Context, s *session, backUp func() error) (float64, error) {
	if err := errors.Join(awaitListing(ctx, s), awaitListing(ctx, s.replica)); err != nil {
		return 0, err
	}
	start := time.Now()
	err := backUp()
	return time.Since(start).Seconds(), err
}

func timeReplicate(ctx context.Context, s *session) (float64, error) {
	return timeBackup(ctx, s, func() error { return run(ctx, s.kit.binary, "replicate", s.bed.mount, s.replica.bed.mount) })
}

func replicateLarge(ctx context.Context, s *session) (readings, error) {
	size := s.series.load.Bytes
	var took float64
	_, err := s.fetching(size, func() (err error) {
		took, err = timeReplicate(ctx, s)
		return err
	})
	if err == nil {
		_, err = readPattern(ctx, s.replica.path(largeFile), size, 0)
	}
	return readings{mibPerSecond: float64(size) / mib / took}, err
}

// fillEmpty does nothing the second time.
func fillEmpty(ctx context.Context, s *session) error {
	if s.wear != nil {
		return nil
	}
	s.wear = &wear{}
	if err := s.bed.mountDisks(); err != nil {
		return err
	}
	return errors.Join(populate.Empty(ctx, s.bed.dirs(), stateDir(s), s.series.load.Files), s.bed.unmountDisks(ctx), evictIndex(s))
}

// editFiles gives a block each to files from all over the volume, and to others the next time.
func editFiles(_ context.Context, s *session) error {
	s.witnesses = nil
	for i := range editedFiles {
		name := populate.Path((i*(s.series.load.Files/editedFiles) + s.wear.Cursor) % s.series.load.Files)
		if err := os.WriteFile(s.path(name), pattern(int64(i)*blockBytes, blockBytes), 0o644); err != nil {
			return err
		}
		s.witnesses = append(s.witnesses, name)
	}
	s.wear.Cursor++
	return nil
}

// findEdits fails unless the last file and the last edits have reached the second volume.
func (s *session) findEdits() error {
	for i, name := range s.witnesses {
		if p, err := os.ReadFile(s.replica.path(name)); !slices.Equal(p, pattern(int64(i)*blockBytes, blockBytes)) {
			return errors.Join(fmt.Errorf("the change to %s did not arrive", name), err)
		}
	}
	return s.replica.lookUp(s.series.load.Files - 1)
}

func replicateMany(ctx context.Context, s *session) (readings, error) {
	took, err := timeReplicate(ctx, s)
	return readings{seconds: took}, errors.Join(err, s.findEdits())
}

func rsyncMany(ctx context.Context, s *session) (readings, error) {
	took, err := timeBackup(ctx, s, func() error {
		return errors.Join(run(ctx, "rsync", "-a", s.bed.mount+"/", s.replica.bed.mount), s.replica.makeDurable())
	})
	return readings{seconds: took}, errors.Join(err, s.findEdits())
}

// sendAcross weighs the stream between two snapshots, between which move has rewritten so many bytes.
func sendAcross(ctx context.Context, s *session, name string, bytes int64, move func() error) (readings, error) {
	before, after := "before-"+name, "after-"+name
	if err := s.snapshot(ctx, before); err != nil {
		return nil, err
	}
	written, err := s.writtenBy(move)
	if err != nil || written < bytes {
		return nil, errors.Join(fmt.Errorf("the %s wrote %d bytes, and should have moved %d", name, written, bytes), err)
	}
	if err := s.snapshot(ctx, after); err != nil {
		return nil, err
	}
	stream, err := output(ctx, s.kit.binary, "send", "--since", before, s.bed.mount, after)
	return readings{streamKiB: float64(len(stream)) / 1024, writtenMiB: float64(written) / mib}, errors.Join(err, s.deleteSnapshots(ctx, before, after))
}

func sendAfterReshape(ctx context.Context, s *session) (readings, error) {
	size := s.series.load.Bytes
	if err := errors.Join(writeSynced(ctx, s.path(largeFile), size), awaitHealthy(ctx, s)); err != nil {
		return nil, err
	}
	return sendAcross(ctx, s, "reshape", size, func() error { return reshapeTo("--data 3 --parity 3")(ctx, s) })
}

// sendAfterCompaction punches out most of each MiB. A snapshot holds those bytes until the compaction is to start.
func sendAfterCompaction(ctx context.Context, s *session) (readings, error) {
	const keptOneIn = 8
	size := s.series.load.Bytes
	err := errors.Join(s.snapshot(ctx, "whole"), withFile(s.path(largeFile), os.O_WRONLY, func(f *os.File) (err error) {
		for offset := int64(0); offset < size && err == nil; offset += mib {
			err = unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, mib-mib/keptOneIn)
		}
		return os.NewSyscallError("fallocate", err)
	}))
	if err != nil {
		return nil, err
	}
	return sendAcross(ctx, s, "compaction", size/keptOneIn, func() error { return s.deleteSnapshots(ctx, "whole") })
}
