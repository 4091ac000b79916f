package populate

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// commitBytes is the size of a busy mount's commits.
const commitBytes = 2 << 20

// Fill gives an empty volume the stock, and an index in the state directory. The volume
// has a disk for each shard of a segment. Each shard is a file of the right size that
// is one hole, so the volume is healthy until something reads the made-up files.
func (s Stock) Fill(ctx context.Context, dirs []string, state string) error {
	found, err := discover.Open(dirs, pool.Options{Open: disk.OpenDir})
	if err != nil {
		return err
	}
	defer found.Close()
	store, err := metadata.Open(metadata.Options{Volume: found.Volume, Disks: found.Disks(), StateDir: state})
	if err != nil {
		return err
	}
	f := filler{stock: s, store: store, disks: found.Disks()}
	return errors.Join(f.fill(ctx), store.Close())
}

type filler struct {
	stock Stock
	store *metadata.Store
	disks []*disk.Disk
	// shape is the record of every segment, but for its id.
	shape segment.Info
}

func segmentID(number int) segment.ID { return segment.ID(number + 1) }

func (f *filler) fill(ctx context.Context) error {
	for _, d := range f.disks {
		if err := f.store.Attach(d); err != nil {
			return err
		}
	}
	if err := f.store.View(f.chooseShape); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return f.makeShards(ctx) })
	group.Go(func() error { return f.makeRecords(ctx) })
	return group.Wait()
}

func (f *filler) chooseShape(tx *metadata.Tx) error {
	roster, err := tx.Roster()
	if err != nil {
		return err
	}
	code, err := codec.New(roster.Code)
	if err != nil {
		return err
	}
	blocks := int(f.stock.SegmentBytes/disk.BlockBytes) / roster.Code.K
	subBlocks := int(segment.SubChunkBytes(code, f.stock.SegmentBytes/int64(roster.Code.K)) / disk.BlockBytes)
	for blocks%(subBlocks*code.Alpha()) != 0 && subBlocks > 1 {
		subBlocks--
	}
	f.shape = segment.Info{
		Code: roster.Code, Alpha: code.Alpha(), MaxBlocks: blocks, Length: f.stock.SegmentBytes, Layout: segment.Dealt,
		Series: []segment.Series{{Count: blocks / subBlocks / code.Alpha(), SubBlocks: subBlocks}},
	}
	for _, d := range f.disks {
		f.shape.Shards = append(f.shape.Shards, segment.Shard{Disk: d.ID()})
	}
	if f.shape.StripedBytes() != f.stock.SegmentBytes {
		return fmt.Errorf("segments cannot be made up with the code %v", roster.Code)
	}
	return f.shape.Check()
}

// makeShards gives each shard an inode of its own. Hard links would be quicker to make,
// and also quicker for a mount to list.
func (f *filler) makeShards(ctx context.Context) error {
	for _, d := range f.disks {
		if err := os.MkdirAll(filepath.Join(d.Path(), segment.Dir), 0o700); err != nil {
			return err
		}
		for n := 0; n < f.stock.Segments && ctx.Err() == nil; n++ {
			shard, err := os.OpenFile(filepath.Join(d.Path(), segmentID(n).FileName()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return err
			}
			if err := errors.Join(shard.Truncate(f.shape.FileBytes()), shard.Close()); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (f *filler) makeRecords(ctx context.Context) error {
	for first := 0; first < f.stock.Files && ctx.Err() == nil; first += filesPerDir {
		err := f.store.Freeze(func(tx *metadata.Tx) error { return f.makeDir(tx, first) })
		if last := first+filesPerDir >= f.stock.Files; err == nil && (last || f.store.PendingBytes() >= commitBytes) {
			err = f.store.Commit(len(f.disks))
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (f *filler) makeDir(tx *metadata.Tx, first int) error {
	dir, _, err := tx.Inode(metadata.RootIno)
	if err != nil {
		return err
	}
	for _, name := range []string{outerName(first), innerName(first)} {
		if dir, err = enter(tx, &dir, name); err != nil {
			return err
		}
	}
	for file := first; file < min(first+filesPerDir, f.stock.Files); file++ {
		if err := f.makeFile(tx, &dir, file); err != nil {
			return err
		}
	}
	tx.PutInode(&dir)
	return nil
}

// enter returns a directory's subdirectory, which it makes if need be.
func enter(tx *metadata.Tx, parent *metadata.Inode, name string) (metadata.Inode, error) {
	if e, exists, _ := tx.Entry(parent.Ino, name); exists { // a failure spoils the transaction
		dir, _, err := tx.Inode(e.Ino)
		return dir, err
	}
	dir, err := newChild(tx, parent, name, syscall.S_IFDIR|0o755)
	if err != nil {
		return dir, err
	}
	dir.Nlink, dir.Parent, dir.Size = 2, parent.Ino, parent.Size
	parent.Nlink++
	tx.PutInode(parent)
	tx.PutInode(&dir)
	return dir, nil
}

// newChild leaves both inodes for its caller to store.
func newChild(tx *metadata.Tx, dir *metadata.Inode, name string, mode uint32) (in metadata.Inode, err error) {
	now := metadata.Now()
	in.Attr = metadata.Attr{Mode: mode, Nlink: 1, Atime: now, Mtime: now, Ctime: now}
	if in.Ino, err = tx.NewIno(); err == nil {
		_, err = tx.SetEntry(dir, name, in.Attr)
	}
	return in, err
}

func (f *filler) makeFile(tx *metadata.Tx, dir *metadata.Inode, file int) error {
	n := f.stock.segmentOf(file)
	span := metadata.Span{
		Segment: segmentID(n), Length: smallBytes,
		Offset: f.stock.SegmentBytes - int64(f.stock.firstFileOf(n+1)-file)*smallBytes,
	}
	if file == f.stock.firstFileOf(n) {
		span.Offset, span.Length = 0, span.Offset+smallBytes
		record := f.shape
		record.ID = span.Segment
		tx.PutSegment(&record)
		tx.PutLastSegment(record.ID)
	}
	in, err := newChild(tx, dir, fileName(file), syscall.S_IFREG|0o644)
	if err != nil {
		return err
	}
	in.Size = span.Length
	err = tx.Remap(&in, metadata.Range{End: in.Size}, []metadata.Extent{{Span: span}})
	tx.PutInode(&in)
	return err
}
