package frozen

import (
	"bytes"
	"errors"
	"path"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/test/rig"
)

// writer puts the files in a volume.
type writer struct {
	*testing.T
	frozen frozenVolume
	volume *volume.Volume
	inos   map[string]tree.Ino
	held   []file
}

func newWriter(t *testing.T, z frozenVolume) *writer {
	return &writer{T: t, frozen: z, inos: map[string]tree.Ino{".": metadata.RootIno}}
}

func (w *writer) open(disks []string) {
	var err error
	w.volume, err = volume.Open(volume.Options{
		Disks: disks, Open: disk.OpenDir, Unlocking: w.frozen.unlocking(w.T, firstSecret),
		Manual: true, ShardBytes: 256 << 10, SubChunkBytes: 8 << 10, JournalBytes: 16 << 10,
	})
	rig.Check(w, err)
}

func find(files []file, path string) (file, bool) {
	if i := slices.IndexFunc(files, func(f file) bool { return f.path == path }); i >= 0 {
		return files[i], true
	}
	return file{}, false
}

// become changes what the volume holds into files, and leaves alone what is the same.
func (w *writer) become(files []file) {
	t := w.volume.Tree()
	for _, f := range w.held {
		if _, stays := find(files, f.path); !stays {
			rig.Check(w, t.Unlink(w.inos[path.Dir(f.path)], path.Base(f.path)))
			delete(w.inos, f.path)
		}
	}
	for _, f := range files {
		was, exists := find(w.held, f.path)
		if !exists {
			w.create(f)
		}
		if f.linkTo != "" {
			continue
		}
		if f.regular() {
			w.fill(w.inos[f.path], was, f)
		}
		if exists && f.mode != was.mode {
			_, err := t.SetAttr(w.inos[f.path], tree.Change{Mode: &f.mode})
			rig.Check(w, err)
		}
	}
	for _, ino := range w.inos {
		_, err := t.SetAttr(ino, tree.Change{Mtime: &tree.Time{Sec: mtimeSec, Nsec: mtimeNsec}})
		rig.Check(w, err)
	}
	w.held = files
	rig.Check(w, w.volume.Sync())
}

func (w *writer) create(f file) {
	t, dir, name := w.volume.Tree(), w.inos[path.Dir(f.path)], path.Base(f.path)
	if f.linkTo != "" {
		_, err := t.Link(w.inos[f.linkTo], dir, name)
		rig.Check(w, err)
		return
	}
	attr, err := t.Create(dir, name, tree.Node{Mode: f.mode, UID: owner, GID: group, Target: f.target})
	rig.Check(w, err)
	w.inos[f.path] = attr.Ino
}

func (w *writer) fill(ino tree.Ino, was, f file) {
	t, old, p := w.volume.Tree(), was.bytes(), f.bytes()
	rig.Check(w, t.SetXattr(ino, xattrName, f.note(), 0))
	if f.cloneOf != "" {
		_, err := t.Clone(w.inos[f.cloneOf], 0, ino, 0, int64(f.size))
		rig.Check(w, err)
		return
	}
	if size := int64(f.size); f.size < was.size {
		_, err := t.SetAttr(ino, tree.Change{Size: &size})
		rig.Check(w, err)
	}
	// Backwards, so that the pieces stay separate extents.
	for end := len(p); end > 0; end -= pieceBytes {
		start := max(0, end-pieceBytes)
		if end <= len(old) && bytes.Equal(old[start:end], p[start:end]) {
			continue
		}
		_, err := t.Write(ino, p[start:end], int64(start), 0)
		rig.Check(w, err)
		if end/pieceBytes%8 == 0 && w.frozen.condition != aged {
			rig.Check(w, w.volume.Sync())
		}
	}
	for _, hole := range f.holes {
		rig.Check(w, t.Fallocate(ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(hole[0]), int64(hole[1]-hole[0])))
	}
}

func (w *writer) reshape() {
	rig.Check(w, w.volume.Reshape(0, 0, 0, w.frozen.family))
	rig.Check(w, w.volume.Wait(w.Context()))
}

func (w *writer) snapshot(name string) {
	_, err := w.volume.Snapshots().Create(name)
	rig.Check(w, err)
}

func (w *writer) takeSnapshots() {
	for _, m := range moments {
		w.become(m.files)
		w.snapshot(m.name)
	}
}

// changeUnderDeletedSnapshot leaves old values that the earlier snapshots need with one that is yet to be purged.
func (w *writer) changeUnderDeletedSnapshot() {
	w.snapshot("deleted")
	// More than a commit takes into the journal, and less than a stripe, leaves a pad.
	w.become(append(slices.Clone(fewBytes[:len(fewBytes)-2]), file{path: "brief", mode: 0o600, size: 135_000, noise: [2]int{0, 135_000}, edition: 4}))
	w.become(fewBytes)
	rig.Check(w, w.volume.Snapshots().Delete([]string{"deleted"}))
}

func (w *writer) leaveNamelessFile() {
	t := w.volume.Tree()
	attr, err := t.Tmpfile(metadata.RootIno, tree.Node{Mode: 0o600})
	rig.Check(w, err)
	_, err = t.Write(attr.Ino, []byte("open, and with no name"), 0, 0)
	rig.Check(w, errors.Join(err, w.volume.Sync()))
}
