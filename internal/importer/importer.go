// Package importer copies or moves files into a mounted volume, which may lie on the very drives
// that hold them.
//
// It works through the mount, in batches that are chosen to keep room on every drive (order.go).
// The files of a batch go through these steps together (batch.go):
//
//  1. Each is copied to a staging directory in the volume.
//  2. The volume is flushed, and each copy is read back from the disks and compared.
//  3. The copy is linked to its name, which fails if that is taken.
//  4. The volume is synced, and only then is the source removed (remove.go).
//
// So a file is always whole in at least one place, and is never seen in part under its own name.
// No record of progress is kept. A later run empties the staging directory, and takes a file up at
// step 2 if the volume has its like already.
package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/capacity"
)

// Volume is what an import needs of the daemon, beyond the mount.
type Volume interface {
	// Room measures the disks afresh.
	Room(context.Context) (capacity.Room, error)
	// Flush commits, and has later reads come from the disks.
	Flush(context.Context) error
}

// Options describe an import. Paths are absolute.
type Options struct {
	Volume     Volume
	MountPoint string
	// To is the directory that the contents of the Sources are merged into. It is a clean path
	// from the volume's root, and "." for the root.
	To      string
	Sources []string
	// Own lists the volume's local disks and its state directory.
	Own []string
	// KeyFile is where the volume's key was read from, if from a file.
	KeyFile string
	// MostNames bounds the list of what there is to import, which is held in memory. Zero means
	// DefaultMostNames.
	MostNames int
	// Move removes the sources. Force starts even if the files are not expected to fit.
	Move, Force, DryRun bool

	// Problem is told of each source that stays out of the volume, or is not removed.
	Problem func(path string, cause error)
	// Warn is told of what is passed over or changed by design.
	Warn func(message string)
	// Planned is told what there is to import before anything is, and Progress how many of
	// those bytes have been dealt with.
	Planned  func(Totals)
	Progress func(doneBytes int64)
}

// DefaultMostNames is a list that a machine with 4 GiB has room for.
const DefaultMostNames = 5_000_000

// Totals count files of every kind but directories. Hard links count once.
type Totals struct {
	Files int
	Bytes int64
}

// run is one import.
type run struct {
	Options
	ctx     context.Context
	sources []*source
	// target leads to the destination. So does second, for a link from one name to another.
	target, second *cursor
	staging        *staging
	volumeDevice   uint64
	// buffers are for copying and comparing.
	buffers   [2][]byte
	imported  Totals
	doneBytes int64
	// warned has the attributes that the volume was found not to take.
	warned map[string]bool
	// known has the sources' paths that stay behind for a reason that was given, or by design.
	known map[string]bool
	// probed is the last directory that was found to be apart from the volume's. It has no name.
	probed link
}

// Run carries out an import, and returns what it has copied or moved. After an error, running it
// again goes on from there.
func Run(ctx context.Context, o Options) (Totals, error) {
	r := &run{Options: o, ctx: ctx, buffers: [2][]byte{make([]byte, chunkBytes), make([]byte, chunkBytes)}}
	r.MostNames, r.warned, r.known = cmp.Or(o.MostNames, DefaultMostNames), map[string]bool{}, map[string]bool{}
	defer r.close()
	err := r.all()
	return r.imported, err
}

func (r *run) all() (err error) {
	if err := r.open(); err != nil {
		return err
	}
	found, err := r.scan()
	if err != nil {
		return err
	}
	room, err := r.checkFit(found)
	if err != nil {
		return err
	}
	r.Planned(found.totals())
	if r.DryRun {
		return nil
	}
	if err := r.makeDirectories(found.directories); err != nil {
		return err
	}
	if err := r.transfer(newOrder(room, found.items), room.Absent); err != nil {
		return err
	}
	return r.finishDirectories(found.directories)
}

func (r *run) close() {
	for _, s := range r.sources {
		s.close()
	}
	r.target.close()
	r.second.close()
	r.staging.close()
}

// stop is an error that ends the import, and says where already.
type stop struct{ error }

func (s stop) Unwrap() error { return s.error }

// blame reports a failure as one source's problem, unless it ends the import.
func (r *run) blame(path string, err error) (fatal error) {
	switch _, stopped := errors.AsType[stop](err); {
	case r.ctx.Err() != nil:
		return r.ctx.Err()
	case stopped:
		return err
	case errors.Is(err, syscall.ENOTCONN), errors.Is(err, syscall.ECONNABORTED):
		return stop{fmt.Errorf("%s: %w; a mount has lost its daemon, so mount it again", path, err)}
	case errors.Is(err, errFull):
		return stop{fmt.Errorf("%s: %w", path, err)}
	}
	r.known[path] = true
	r.Problem(path, err)
	return nil
}

func (r *run) advance(bytes int64) {
	r.doneBytes += bytes
	r.Progress(r.doneBytes)
}

// failed names the step that an error comes from.
func failed(step string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s: %w", step, err)
}
