package volume

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

func (r *rig) snapshots() []string {
	r.Helper()
	names, err := r.Snapshots().Names()
	r.check(err)
	return names
}

func (r *rig) snapshot(name string) {
	r.Helper()
	_, err := r.Snapshots().Create(name)
	r.check(err)
}

func (r *rig) replicateTo(to *rig) {
	r.Helper()
	replica, err := to.Snapshots().Describe()
	r.check(err)
	var carried bytes.Buffer
	name, err := r.Snapshots().Replicate(r.Context(), &carried, replica, func(_, _ int64) {})
	r.check(err)
	_, err = to.Snapshots().Receive(r.Context(), &carried, false)
	r.check(errors.Join(err, r.Snapshots().Replicated(replica, name)))
}

func TestTheScheduleTakesSnapshotsOnlyOfChangesAndThinsOnlyItsOwn(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.append("f", 10)
	r.snapshot("by hand")
	r.check(r.Set([]report.Setting{{Name: "snapshots", Value: "hourly:2"}}))
	now := time.Now()
	later := func(change bool) {
		if now = now.Add(time.Hour); change {
			r.append("f", 10)
		}
		r.Snapshots().Tick(now)
	}
	later(true)
	r.check(r.Snapshots().Send(r.Context(), io.Discard, "", r.snapshots()[1], func(_, _ int64) {}))
	later(true)
	r.replicateTo(newRig(t, 2, 1, 1, 64<<20))
	kept := slices.Delete(r.snapshots(), 2, 3)
	for range 5 {
		later(true)
	}
	r.waitFor(report.Healthy)
	r.Step()
	all, before := r.snapshots(), r.world.Mutations()
	if len(all) != 5 || !slices.Equal(all[:3], kept) || all[4] != "@GMT-"+now.UTC().Format("2006.01.02-15.04.05") {
		t.Fatalf("the snapshots are %q; want %q and two more", all, kept)
	}
	for range 30 {
		later(false)
		r.Tick()
		r.Step()
	}
	if !slices.Equal(r.snapshots(), all) || r.world.Mutations() != before {
		t.Errorf("an idle volume has %q, after %d writes to its disks", r.snapshots(), r.world.Mutations()-before)
	}
}

func TestTheScheduleDoesNotCountOnASnapshotThatReplicateWillDelete(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.append("f", 10)
	r.replicateTo(newRig(t, 2, 1, 1, 64<<20))
	r.check(r.Set([]report.Setting{{Name: "snapshots", Value: "hourly:2"}}))
	if all := r.snapshots(); len(all) != 2 {
		t.Errorf("the snapshots are %q", all)
	}
}

func TestBytesWhoseRecordIsLostAreNotSentOrRestoredAsAHole(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	for range 3 {
		r.append("f", 10)
		r.append("between", 10)
	}
	r.check(r.engine().Update(func(tx *engine.Tx) error {
		var first []byte
		err := tx.Scan([]byte{fields.Extent}, nil, func(key, _ []byte) (bool, error) { first = bytes.Clone(key); return false, nil })
		tx.Delete(first)
		return err
	}))
	r.snapshot("s")
	if err := r.Snapshots().Send(r.Context(), io.Discard, "", "s", func(_, _ int64) {}); !errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), "s/f") {
		t.Errorf("sending gave %v", err)
	}
	r.remove("f")
	if _, err := r.Snapshots().Rollback("s"); !errors.Is(err, syscall.EIO) || len(r.snapshots()) != 1 {
		t.Errorf("a rollback gave %v, and left the snapshots %q", err, r.snapshots())
	}
}

func TestAnAutomaticScrubKeepsToItsHoursAndOneThatIsAskedForDoesNot(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.append("f", 1<<20)
	hours := func(from time.Duration) {
		r.check(r.Set([]report.Setting{{Name: "scrub-hours", Value: time.Now().Add(from).Format("15:04-") + time.Now().Add(from+3*time.Hour).Format("15:04")}}))
	}
	hours(2 * time.Hour)
	r.options.ScrubEvery = time.Nanosecond
	if s := r.waitFor(report.Healthy).Scrub; s.Running || s.CheckedBytes > 0 {
		t.Fatalf("outside its hours: %+v", s)
	}
	hours(-time.Hour)
	r.Tick()
	r.options.ScrubEvery = -1
	hours(2 * time.Hour)
	if s := r.waitFor(report.Healthy).Scrub; !s.Waiting || s.CheckedBytes > 0 {
		t.Fatalf("after its hours have ended: %+v", s)
	}
	r.check(r.StartScrub(0))
	if s := r.waitFor(report.Healthy).Scrub; s.Running || s.CheckedBytes < 1<<20 {
		t.Fatalf("when asked for: %+v", s)
	}
}

// walk describes a tree, and fails unless it is one: every count of links is right, and every
// inode has a name.
func (r *rig) walk() string {
	r.Helper()
	var out strings.Builder
	t, links := r.Tree(), map[tree.Ino]uint32{}
	var visit func(dir, parent tree.Ino) uint32
	visit = func(dir, parent tree.Ino) (dirLinks uint32) {
		entries, err := t.ReadDir(dir, 0, 1000, true)
		if r.check(err); entries[1].Ino != parent {
			r.Fatalf("directory %d lies in %d, and names %d", dir, parent, entries[1].Ino)
		}
		for _, e := range entries[2:] {
			r.check(e.Err)
			fmt.Fprintf(&out, "%d %q %+v\n", dir, e.Name, e.Attr)
			if _, seen := links[e.Ino]; !seen {
				links[e.Ino] = e.Attr.Nlink
			}
			switch links[e.Ino]--; e.Attr.Type() {
			case syscall.S_IFDIR:
				dirLinks++
				links[e.Ino] -= 1 + visit(e.Ino, dir)
			case syscall.S_IFREG:
				p := make([]byte, min(e.Attr.Size, 4096))
				_, err := t.Read(e.Ino, p, 0)
				r.check(err)
				fmt.Fprintf(&out, "%x\n", p)
			}
		}
		return dirLinks
	}
	visit(tree.Root, tree.Root)
	for ino, left := range links {
		if left != 0 {
			r.Fatalf("inode %d has a wrong count of links:\n%s", ino, &out)
		}
	}
	return out.String()
}

// opsFrom makes changes that are well formed and mostly near to valid, since checksums would
// keep a fuzzer of bytes from getting that far.
func opsFrom(p []byte) (ops []stream.Op) {
	modes := []uint32{syscall.S_IFREG | 0o644, syscall.S_IFDIR | 0o755, syscall.S_IFLNK | 0o777, syscall.S_IFIFO, 0}
	names := []string{"a", "b", "dir", "f", "user.x", "system.posix_acl_access", "..", "x/y", ""}
	for b := range slices.Chunk(p[:min(len(p)/5, 64)*5], 5) {
		mode, other := modes[int(b[2])%len(modes)], tree.Ino(1+b[3]%7)
		op := stream.Op{Kind: 1 + stream.Kind(b[0]%11), Ino: tree.Ino(1 + b[1]%7), Name: names[int(b[4])%len(names)], Other: other, Type: mode & syscall.S_IFMT}
		op.File = tree.File{Attr: tree.Attr{Mode: mode, Nlink: uint32(b[4] % 4), Size: int64(b[4])}, Parent: other, Target: op.Name}
		op.Offset, op.Length, op.OtherOffset = int64(b[2]), int64(b[4]), int64(b[3])
		op.Value = bytes.Repeat(b[:1], int(op.Length))
		ops = append(ops, op)
	}
	return ops
}

func receiveOps(t *testing.T, p []byte) (accepted bool) {
	r := newRig(t, 2, 1, 1, 16<<20)
	r.append("f", 200)
	dir, err := r.Tree().Create(tree.Root, "dir", tree.Node{Mode: syscall.S_IFDIR})
	r.check(err)
	_, err = r.Tree().Create(dir.Ino, "dir", tree.Node{Mode: syscall.S_IFDIR})
	r.check(err)
	r.snapshot("base")
	base, err := r.Snapshots().Find("base")
	r.check(err)
	before := r.walk()

	var carried bytes.Buffer
	w, batch := stream.NewWriter(&carried), stream.NewBatch()
	for _, op := range opsFrom(p) {
		copy(batch.Add(op), op.Value)
	}
	r.check(errors.Join(w.Begin(stream.Header{ID: history.ID{1}, Base: base.ID, Highest: 7, BaseHighest: 4, Name: "new", Created: time.Unix(1, 0)}), w.Write(batch), w.End()))
	_, refusal := r.Snapshots().Receive(t.Context(), &carried, false)
	if refusal != nil && !errors.Is(refusal, tree.ErrInvalid) || refusal != nil && r.walk() != before {
		t.Fatalf("%v, and the tree is:\n%s", refusal, r.walk())
	}
	inodes, err := r.Tree().Count()
	seen := map[string]bool{}
	for _, m := range regexp.MustCompile(`\{Ino:\d+`).FindAllString(r.walk(), -1) {
		seen[m] = true
	}
	if r.check(errors.Join(err, r.Tree().CheckBacklinks())); int(inodes) != len(seen)+1 {
		t.Fatalf("%d inodes are counted, and the tree is:\n%s", inodes, r.walk())
	}
	audit := r.audit.NewAudit()
	if _, err := audit.Slice(t.Context()); err != nil || audit.Mended > 0 || len(audit.Flawed) > 0 {
		t.Fatalf("an audit mended %d records, and found %v flawed: %v", audit.Mended, audit.Flawed, err)
	}
	if _, err = r.Snapshots().Rollback("base"); err != nil || r.walk() != before {
		t.Fatalf("rolled back, the tree is:\n%s%v", r.walk(), err)
	}
	return refusal == nil
}

func TestNoStreamLeavesAnInconsistentTree(t *testing.T) {
	random, accepted := rand.NewChaCha8([32]byte{}), 0
	const streams = 300
	for i := range streams {
		p := make([]byte, 5*(1+i%3))
		_, _ = random.Read(p)
		t.Run(hex.EncodeToString(p), func(t *testing.T) {
			if receiveOps(t, p) {
				accepted++
			}
		})
	}
	if accepted == 0 || accepted == streams {
		t.Errorf("%d streams of %d were accepted", accepted, streams)
	}
}

func FuzzReceive(f *testing.F) {
	// A new file with a name, and two directories that are to lie in each other.
	f.Add([]byte{0, 4, 0, 0, 9, 5, 0, 0, 4, 0, 7, 4, 0, 0, 5})
	f.Add([]byte{6, 0, 0, 0, 2, 1, 2, 1, 3, 2, 5, 3, 1, 2, 2})
	f.Fuzz(func(t *testing.T, p []byte) { receiveOps(t, p) })
}
