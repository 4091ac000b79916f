package frozen

import (
	"archive/tar"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/test/rig"
)

var freeze = flag.Bool("freeze", false, "write the archives that are missing")

// workshop is where volumes are made. Their labels remember it.
const workshop = "/tmp/msrfs-frozen"

type condition int

const (
	whole     condition = iota
	degraded            // the last disk was lost half way through the writing
	unclean             // copied while open, with a tail in the journal and a nameless file
	moved               // reshaped from another code, with dead bytes between the live ones
	versioned           // its labels claim format 3
)

type frozenVolume struct {
	name         string
	family       codec.Family
	data, parity int
	condition    condition
}

var volumes = []frozenVolume{
	{"format1-ia-6-3", codec.IA, 3, 3, whole},
	{"format1-ia-5-3", codec.IA, 3, 2, whole},
	{"format1-clay-6-4", codec.Clay, 4, 2, whole},
	{"format1-rs-5-3", codec.RS, 3, 2, whole},
	{"format1-degraded", codec.IA, 2, 2, degraded},
	{"format1-unclean", codec.IA, 2, 2, unclean},
	{"format2-clay-6-4", codec.Clay, 4, 2, whole},
	{"format2-moved", codec.IA, 3, 2, moved},
	{"format2-degraded", codec.Clay, 4, 2, degraded},
	{"format2-unclean", codec.RS, 2, 2, unclean},
	{"unknown-version", codec.RS, 1, 1, versioned},
}

func (z frozenVolume) archive() string { return filepath.Join("testdata", z.name+".tar.gz") }

func TestEveryListedVolumeIsFrozen(t *testing.T) {
	for _, z := range volumes {
		_, err := os.Stat(z.archive())
		if errors.Is(err, fs.ErrNotExist) && *freeze {
			t.Run(z.name, z.make)
		} else if err != nil {
			t.Error(err)
		}
	}
}

func (z frozenVolume) make(t *testing.T) {
	rig.Check(t, os.Mkdir(workshop, 0o700))
	defer func() { rig.Check(t, os.RemoveAll(workshop)) }()
	var disks []string
	for i := range z.data + z.parity {
		disks = append(disks, filepath.Join(workshop, fmt.Sprint("d", i+1)))
	}
	first := z.family
	if z.condition == moved {
		first = codec.RS
	}
	_, err := volume.Format(volume.FormatOptions{Disks: disks, Open: disk.OpenDir, Name: z.name, Data: z.data, Parity: z.parity, Family: first})
	rig.Check(t, err)

	// Two mounts with tiny sizes give several epochs, logs, segments and stripes.
	w := writer{T: t, inos: map[string]tree.Ino{".": metadata.RootIno}}
	w.open(disks)
	w.write(files[:len(files)/2])
	rig.Check(t, w.volume.Close())
	if last := len(disks) - 1; z.condition == degraded {
		rig.Check(t, os.RemoveAll(disks[last]))
		disks = disks[:last]
	}
	w.open(disks)
	w.write(files[len(files)/2:])
	if z.condition == moved {
		rig.Check(t, w.volume.Reshape(0, 0, 0, z.family))
		rig.Check(t, w.volume.Wait(t.Context()))
	}
	if z.condition == unclean {
		w.leaveNamelessFile()
		defer func() { rig.Check(t, w.volume.Close()) }()
	} else {
		rig.Check(t, w.volume.Close())
	}
	if z.condition == versioned {
		claimVersion3(t, disks)
	}
	z.pack(t)
}

func (z frozenVolume) pack(t *testing.T) {
	out, err := os.Create(z.archive())
	rig.Check(t, err)
	zipped, err := gzip.NewWriterLevel(out, gzip.BestCompression)
	rig.Check(t, err)
	archive := tar.NewWriter(zipped)
	rig.Check(t, errors.Join(archive.AddFS(os.DirFS(workshop)), archive.Close(), zipped.Close(), out.Close()))
}

func claimVersion3(t *testing.T, disks []string) {
	for _, d := range disks {
		for _, name := range disk.LabelFiles {
			p, err := os.ReadFile(filepath.Join(d, name))
			rig.Check(t, err)
			binary.LittleEndian.PutUint32(p[8:], 3)
			binary.LittleEndian.PutUint64(p[len(p)-8:], xxhash.Sum64(p[:len(p)-8]))
			rig.Check(t, os.WriteFile(filepath.Join(d, name), p, 0o600))
		}
	}
}

// writer puts the files in a volume.
type writer struct {
	*testing.T
	volume *volume.Volume
	inos   map[string]tree.Ino
}

func (w *writer) open(disks []string) {
	var err error
	w.volume, err = volume.Open(volume.Options{
		Disks: disks, Open: disk.OpenDir, Manual: true, ShardBytes: 256 << 10, SubChunkBytes: 8 << 10, JournalBytes: 16 << 10,
	})
	rig.Check(w, err)
}

func (w *writer) write(some []file) {
	t := w.volume.Tree()
	for _, f := range some {
		dir, name := w.inos[path.Dir(f.path)], path.Base(f.path)
		if f.linkTo != "" {
			_, err := t.Link(w.inos[f.linkTo], dir, name)
			rig.Check(w, err)
			continue
		}
		attr, err := t.Create(dir, name, tree.Node{Mode: f.mode, UID: owner, GID: group, Target: f.target})
		rig.Check(w, err)
		w.inos[f.path] = attr.Ino
		if f.regular() {
			w.fill(attr.Ino, f)
		}
	}
	for _, ino := range w.inos {
		_, err := t.SetAttr(ino, tree.Change{Mtime: &tree.Time{Sec: mtimeSec, Nsec: mtimeNsec}})
		rig.Check(w, err)
	}
	rig.Check(w, w.volume.Sync())
}

func (w *writer) fill(ino tree.Ino, f file) {
	t, p := w.volume.Tree(), f.bytes()
	rig.Check(w, t.SetXattr(ino, xattrName, []byte(xattrText), 0))
	if f.cloneOf != "" {
		_, err := t.Clone(w.inos[f.cloneOf], 0, ino, 0, int64(f.size))
		rig.Check(w, err)
		return
	}
	// Backwards, so that the pieces stay separate extents.
	for end := len(p); end > 0; end -= pieceBytes {
		start := max(0, end-pieceBytes)
		_, err := t.Write(ino, p[start:end], int64(start), 0)
		rig.Check(w, err)
		if end/pieceBytes%8 == 0 {
			rig.Check(w, w.volume.Sync())
		}
	}
	for _, hole := range f.holes {
		rig.Check(w, t.Fallocate(ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(hole[0]), int64(hole[1]-hole[0])))
	}
}

func (w *writer) leaveNamelessFile() {
	t := w.volume.Tree()
	attr, err := t.Tmpfile(metadata.RootIno, tree.Node{Mode: 0o600})
	rig.Check(w, err)
	_, err = t.Write(attr.Ino, []byte("open, and with no name"), 0, 0)
	rig.Check(w, errors.Join(err, w.volume.Sync()))
}
