// Package logtest sets up a log on fake disks, with the parts below it and a tree of
// files above. No timer or worker runs, so only the test makes anything happen.
package logtest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/audit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/pool/format"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// ShardBytes is the size of a full shard.
const ShardBytes = 256 << 10

// Rig is an open log, and the files that it should hold. Its methods end the test
// when something fails.
type Rig struct {
	testing.TB
	World *fake.World
	// Opener is the world's, unless a test has put something in between.
	Opener disk.Opener
	Paths  []string
	Files  map[string][]byte
	// The next Open takes these sizes.
	ShardBytes, SubChunkBytes int64

	Store   *metadata.Store
	Pool    *pool.Pool
	Space   *space.Keeper
	Array   *segment.Array
	Catalog *catalog.Catalog
	Commit  *commit.Committer
	Admit   *admit.Admitter
	Log     *stripelog.Log
	Audit   *audit.Auditor
	Tree    *tree.Tree

	random *rand.ChaCha8
}

// New formats disks of this capacity with a Reed-Solomon code, and opens them.
func New(t testing.TB, disks, data, parity int, capacity int64) *Rig {
	r := &Rig{TB: t, World: fake.New(1), Files: map[string][]byte{}, random: rand.NewChaCha8([32]byte{})}
	r.Opener, r.ShardBytes, r.SubChunkBytes = r.World.Open, ShardBytes, 8<<10
	for i := range disks {
		r.Paths = append(r.Paths, fmt.Sprintf("/fake/d%d", i))
		r.World.Add(r.Paths[i], capacity)
	}
	code, err := codec.Resolve(codec.Params{Family: codec.RS, N: data + parity, K: data})
	r.Check(err)
	blank, err := format.Inspect(r.Paths, pool.Options{Open: r.World.Open})
	r.Check(err)
	_, err = blank.Format("", code, func(tx *metadata.Tx) error { return tree.Init(tx, 0, 0) })
	blank.Close()
	r.Check(err)
	r.Open()
	t.Cleanup(r.Abandon)
	return r
}

// Check ends the test on an error.
func (r *Rig) Check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func quiet(report.EventKind, string, string) {}

// Open assembles the parts, as a mount does.
func (r *Rig) Open() {
	r.Helper()
	found, err := discover.Open(r.Paths, pool.Options{Open: r.Opener, Deadline: time.Minute, SpareAfter: time.Hour, Notify: quiet})
	r.Check(err)
	defer found.Close()
	r.Store, err = metadata.Open(metadata.Options{Volume: found.Volume, Disks: found.Disks(), Manual: true})
	r.Check(err)
	r.Pool, err = pool.New(found, r.Store)
	r.Check(err)
	r.Array = segment.NewArray(found.Volume, r.Pool.Disk, func(segment.Suspicion) {})
	r.Catalog, err = catalog.Open(r.Store, r.Array)
	r.Check(err)
	r.Space = space.New(r.Store, r.Pool, r.Catalog, space.Options{ShardBytes: r.ShardBytes})
	r.Commit, err = commit.New(r.Store, r.Pool, r.Space, r.Array, r.Catalog)
	r.Check(err)
	r.Admit = admit.New(r.Store, r.Pool, r.Space, r.Commit)
	r.Log = stripelog.New(stripelog.Parts{
		Pool: r.Pool, Array: r.Array, Catalog: r.Catalog, Space: r.Space, Commit: r.Commit, Admit: r.Admit, SubChunkBytes: r.SubChunkBytes,
	})
	r.Audit, err = audit.New(audit.Parts{
		Store: r.Store, Pool: r.Pool, Array: r.Array, Catalog: r.Catalog, Space: r.Space, Commit: r.Commit, Admit: r.Admit,
	})
	r.Check(err)
	r.Array.Resume(segment.Past{
		History: r.Commit.History(), InDoubt: func(id metadata.SegmentID) bool { return ledger.InDoubt((*engine.Store)(r.Store), id) }, Agreed: r.Admit.MayDestroy, Accounts: r.Audit.Accounts,
	}, r.Commit.FirstID())
	r.Tree = tree.New(r.Store, data{r.Catalog, r.Admit, r.Log})
	r.Check(r.Pool.Start(found, pool.Hooks{
		Commit: r.Commit.Sync, Measured: r.Space.Measured, Recognise: func(*disk.Disk, disk.ID) bool { return false },
	}))
}

// data is what the tree stands on. It reclaims nothing for a writer who finds no room.
type data struct {
	*catalog.Catalog
	*admit.Admitter
	log *stripelog.Log
}

func (d data) Append(p []byte, from stripelog.Source) (stripelog.Stored, error) {
	if err := d.Fits(int64(len(p))); err != nil {
		return stripelog.Stored{}, err
	}
	return d.log.Append(p, from)
}

func (d data) Fits(bytes int64) error {
	if err := d.Check(space.Grows); err != nil {
		return err
	}
	return d.Find(space.Need{Class: space.Grows, DataBytes: bytes})
}

// Close commits, and releases the disks.
func (r *Rig) Close() {
	r.Helper()
	r.Check(r.Log.Close())
	r.Abandon()
}

// Abandon releases the disks with no commit, as the death of the daemon does.
func (r *Rig) Abandon() {
	if r.Pool == nil {
		return
	}
	r.Pool.Stop()
	err := r.Store.Close()
	r.Pool.Close()
	r.Pool = nil
	r.Check(err)
}

// Ino returns a file of the root directory, which it creates if need be.
func (r *Rig) Ino(name string) tree.Ino {
	r.Helper()
	attr, err := r.Tree.Lookup(tree.Root, name)
	if errors.Is(err, syscall.ENOENT) {
		attr, err = r.Tree.Create(tree.Root, name, tree.Node{Mode: syscall.S_IFREG | 0o600})
	}
	r.Check(err)
	return attr.Ino
}

// Append adds seeded bytes to a file.
func (r *Rig) Append(name string, size int) {
	r.Helper()
	p := make([]byte, size)
	_, _ = r.random.Read(p)
	_, err := r.Tree.Write(r.Ino(name), p, int64(len(r.Files[name])), 0)
	r.Check(err)
	r.Files[name] = append(r.Files[name], p...)
}

// Remove deletes a file.
func (r *Rig) Remove(name string) {
	r.Helper()
	r.Check(r.Tree.Unlink(tree.Root, name))
	delete(r.Files, name)
}

// Span returns where a file's first bytes lie.
func (r *Rig) Span(name string) metadata.Span {
	r.Helper()
	spans, err := r.Tree.Places(r.Ino(name), metadata.Range{End: tree.MaxFileBytes}, 1)
	r.Check(err)
	return spans[0]
}

// Shards counts the disks that have a shard of a segment.
func (r *Rig) Shards(id segment.ID) (n int) {
	for _, path := range r.World.Paths() {
		if r.World.ReadFile(path, id.FileName()) != nil {
			n++
		}
	}
	return n
}

// Verify reads every file back.
func (r *Rig) Verify() {
	r.Helper()
	for name, want := range r.Files {
		got := make([]byte, len(want)+1)
		n, err := r.Tree.Read(r.Ino(name), got, 0)
		if r.Check(err); !bytes.Equal(got[:n], want) {
			r.Fatalf("%s read back wrong", name)
		}
	}
}
