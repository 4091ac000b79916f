// Package evidence says what the bytes on fake disks can still give, whatever msrfs
// thinks of them.
//
// From the records it takes only where the files' bytes were put, the frames that hold
// them, and the shapes of the stripes. It ignores which disk they name for a slot, the gaps, the lost ranges
// and the roster. A block counts if it passes its checksum, in any file of any disk.
// The arithmetic follows docs/format.md, and shares no code with internal/segment.
package evidence

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// place is where some bytes of a file were put.
type place struct {
	file metadata.Ino
	metadata.Extent
}

// Atlas knows every place at which the bytes of some files have been seen. The files
// must not change meanwhile, so that an old place is as good as a new one.
type Atlas struct {
	world  *fake.World
	volume disk.VolumeID
	// secret opens the records of an encrypted volume. No shard needs it.
	secret seal.Secret
	files  []metadata.Ino
	// places is true for those that the latest records name.
	places   map[place]bool
	segments map[segment.ID]*segment.Info
	frames   map[segment.ID]frames.Map
	traces   []string
}

// NewAtlas returns an atlas that knows no place yet.
func NewAtlas(world *fake.World, volume disk.VolumeID, secret seal.Secret, files []metadata.Ino) *Atlas {
	return &Atlas{
		world: world, volume: volume, secret: secret, files: files,
		places: map[place]bool{}, segments: map[segment.ID]*segment.Info{}, frames: map[segment.ID]frames.Map{},
	}
}

// Files returns the files that it follows.
func (a *Atlas) Files() []metadata.Ino { return a.files }

// Forget leaves out a file that is about to change.
func (a *Atlas) Forget(file metadata.Ino) {
	a.files = slices.DeleteFunc(a.files, func(ino metadata.Ino) bool { return ino == file })
	maps.DeleteFunc(a.places, func(p place, _ bool) bool { return p.file == file })
}

// ForgetOldPlaces keeps only the places that the latest records name.
func (a *Atlas) ForgetOldPlaces() {
	maps.DeleteFunc(a.places, func(_ place, current bool) bool { return !current })
}

// Assigns reports whether the records give a disk a slot of the segment that a file is named for.
func (a *Atlas) Assigns(diskID, name string) bool {
	in := a.named(name)
	return in != nil && slices.ContainsFunc(in.Shards, func(s segment.Shard) bool { return s.Disk.String() == diskID })
}

// Trimmed returns an assigned shard without what a crash left past its recorded end: the
// blocks, and their checksums.
func (a *Atlas) Trimmed(name string, content []byte) []byte {
	const headerBytes, sumBytes = 64, 8
	in := a.named(name)
	if int64(len(content)) <= in.FileBytes() {
		return content
	}
	trimmed := slices.Clone(content[:in.FileBytes()])
	clear(trimmed[headerBytes+sumBytes*in.Blocks() : in.FileBytes()-in.ShardBytes()])
	return trimmed
}

// Learn adds the places that the journal on these disks names, and checks their records.
func (a *Atlas) Learn(paths []string) error {
	o := metadata.Options{Volume: a.volume, ReadOnly: true, Manual: true}
	var keyrings []string
	for _, path := range paths {
		d, err := disk.OpenWithin(a.world.Open, path, false, time.Hour)
		if err != nil {
			continue
		}
		defer d.Close() //nolint:errcheck // it was only read
		if probe, err := d.Probe(); err == nil {
			if label, _, err := probe.Label(); err == nil {
				d.SetID(label.Disk)
				o.Disks, keyrings = append(o.Disks, d), append(keyrings, label.Keys)
			}
		}
	}
	if len(o.Disks) == 0 {
		return fmt.Errorf("none of %v has a label", paths)
	}
	if a.secret != nil {
		var err error
		if o.Key, _, err = seal.Unlock(a.volume, keyrings, a.secret); err != nil {
			return err
		}
	}
	store, err := metadata.Open(o)
	if err != nil {
		return err
	}
	return errors.Join(store.View(a.read), store.View(a.readTraces), a.audit(store), store.Close())
}

// Traces returns the keys of the records that are there for data or for snapshots.
func (a *Atlas) Traces() []string { return a.traces }

func (a *Atlas) readTraces(tx *metadata.Tx) (err error) {
	a.traces = nil
	for _, prefix := range [][]byte{
		{fields.OldValue}, {fields.Changed}, {fields.Snapshot}, {fields.SnapshotName}, fields.ConfigKey(fields.ConfigBases), fields.ConfigKey(fields.ConfigRewrite),
		{fields.Extent}, {fields.Reference}, {fields.Run}, {fields.Place}, {fields.Usage}, {fields.Segment}, {fields.Tail}, {fields.Frames}, {fields.Orphan},
	} {
		err = errors.Join(err, (*engine.Tx)(tx).Scan(prefix, nil, func(key, _ []byte) (bool, error) {
			a.traces = append(a.traces, string(key))
			return true, nil
		}))
	}
	return err
}

// audit demands that references, counts and counters are just what the extents make them.
func (a *Atlas) audit(store *metadata.Store) error {
	audit := store.NewAudit(func(segment.ID) (int64, bool) { return math.MaxInt64, true }, false)
	for done := false; !done; {
		var err error
		if done, err = audit.Step(); err != nil {
			return err
		}
	}
	if audit.Mended > 0 || len(audit.Flawed) > 0 {
		return fmt.Errorf("%d records of addresses are wrong, and segments %v are flawed", audit.Mended, audit.Flawed)
	}
	return nil
}

func (a *Atlas) read(tx *metadata.Tx) error {
	var malformed error
	if err := ledger.EachSegment((*engine.Tx)(tx), func(id segment.ID, in *segment.Info) {
		if in == nil {
			malformed = fmt.Errorf("the record of segment %v is malformed", id)
		} else {
			a.segments[id] = in
		}
	}); err != nil || malformed != nil {
		return errors.Join(err, malformed)
	}
	for p := range a.places {
		a.places[p] = false
	}
	rewrite, rewriting, err := history.RewriteOf((*engine.Tx)(tx))
	if err := errors.Join(err, a.readFrames((*engine.Tx)(tx))); err != nil {
		return err
	}
	for _, file := range a.files {
		shown := file
		if rewriting && !fields.IsPast(uint64(file)) {
			shown = metadata.Ino(fields.InSnapshot(rewrite.Shown, uint64(file)))
		}
		var unlocated error
		in, _, err := tx.Inode(shown)
		if err == nil {
			err = tx.EachExtent(&in, metadata.Range{End: in.Size}, func(e metadata.Extent) bool {
				unlocated = address.Locate((*engine.Tx)(tx), address.Span(e.Span), func(p address.Piece) bool {
					offset := e.FileOffset + p.Address.Offset - e.Span.Offset
					a.places[place{file, metadata.Extent{FileOffset: offset, Span: metadata.Span(p.Place)}}] = true
					return true
				})
				return unlocated == nil
			})
		}
		if err := errors.Join(err, unlocated); err != nil {
			return err
		}
	}
	return nil
}
