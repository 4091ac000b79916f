package faults

import (
	"errors"
	"os/exec"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/fs"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/test/rig"
)

// namesOnly is a volume in memory whose files have no content.
type namesOnly struct {
	tree.Data
	store *metadata.Store
	files *tree.Tree
}

func (n *namesOnly) Update(_ space.Class, fn func(*metadata.Tx) error) error {
	return n.store.Update(fn)
}
func (n *namesOnly) Tree() *tree.Tree              { return n.files }
func (*namesOnly) Sync() error                     { return nil }
func (*namesOnly) Space() report.Space             { return report.Space{} }
func (*namesOnly) Prefetch(tree.Ino, int64, int64) {}

func TestANameWhoseInodeIsLostGivesEIOAndYieldsToRm(t *testing.T) {
	t.Parallel()
	store, err := metadata.Open(metadata.Options{Manual: true})
	rig.Check(t, err)
	v := &namesOnly{store: store}
	v.files = tree.New(store, v)
	rig.Check(t, store.Update(func(tx *metadata.Tx) error { return tree.Init(tx, 0, 0) }))
	dir, err := v.files.Create(tree.Root, "dir", tree.Node{Mode: syscall.S_IFDIR | 0o755})
	rig.Check(t, err)
	for name, mode := range map[string]uint32{"file": 0, "link": syscall.S_IFLNK, "subdir": syscall.S_IFDIR} {
		attr, err := v.files.Create(dir.Ino, name, tree.Node{Mode: mode | 0o644, Target: "target"})
		rig.Check(t, errors.Join(err, store.Update(func(tx *metadata.Tx) error { return tx.DeleteInode(&metadata.Inode{Attr: attr}) })))
	}
	mountPoint := rig.On(t).Mnt
	server, err := fs.Mount(v, mountPoint, fs.Options{})
	rig.Check(t, err)
	r := rig.Start(t, exec.Command("sh", "-euc", `cd "$1"
touch dir/sound
ls dir
for use in cat stat 'chmod 0'; do $use dir/file 2>&1 | grep 'Input/output error'; done
rm -rf dir
test ! -e dir`, "sh", mountPoint)).Wait()
	rig.Check(t, errors.Join(server.Stop(), server.Wait(), store.Close()))
	if r.Code != 0 {
		t.Fatal(r)
	}
	wantPrinted(t, r.Stdout, "sound", "subdir")
}
