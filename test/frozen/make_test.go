package frozen

import (
	"archive/tar"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/volume"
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
	aged                // has snapshots, and is both moved and unclean
)

var readable = []condition{whole, degraded, unclean, moved, aged}

type frozenVolume struct {
	name         string
	family       codec.Family
	data, parity int
	condition    condition
	features     uint64 // as in its labels
}

var agedVolume = frozenVolume{"format2-snapshots", codec.Clay, 5, 2, aged, flagCompression | flagEncryption | flagSnapshots}

var volumes = []frozenVolume{
	{"format1-ia-6-3", codec.IA, 3, 3, whole, 0},
	{"format1-ia-5-3", codec.IA, 3, 2, whole, 0},
	{"format1-clay-6-4", codec.Clay, 4, 2, whole, 0},
	{"format1-rs-5-3", codec.RS, 3, 2, whole, 0},
	{"format1-degraded", codec.IA, 2, 2, degraded, 0},
	{"format1-unclean", codec.IA, 2, 2, unclean, 0},
	{"format2-clay-6-4", codec.Clay, 4, 2, whole, 0},
	{"format2-moved", codec.IA, 3, 2, moved, 0},
	{"format2-degraded", codec.Clay, 4, 2, degraded, 0},
	{"format2-unclean", codec.RS, 2, 2, unclean, 0},
	{"format2-compressed", codec.IA, 2, 2, whole, flagCompression},
	{"format2-encrypted", codec.RS, 2, 1, whole, flagEncryption},
	agedVolume,
	{"unknown-version", codec.RS, 1, 1, versioned, 0},
}

func (z frozenVolume) archive() string { return filepath.Join("testdata", z.name+".tar.gz") }

func (z frozenVolume) files() []file {
	if z.features != 0 {
		return fewBytes
	}
	return files
}

func (z frozenVolume) snapshots() []moment {
	if z.condition == aged {
		return moments
	}
	return nil
}

// unlocking makes a secret cheap to try.
func (z frozenVolume) unlocking(t *testing.T, text string) volume.Unlocking {
	if z.features&flagEncryption == 0 {
		return volume.Unlocking{}
	}
	secret, err := seal.NewSecret([]byte(text))
	rig.Check(t, err)
	return volume.Unlocking{Secret: secret, Cost: seal.Cost{Passes: 2, MemoryKiB: 96, Lanes: 3}}
}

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

func (z frozenVolume) format(t *testing.T, dir string) (disks []string) {
	for i := range z.data + z.parity {
		disks = append(disks, filepath.Join(dir, fmt.Sprint("d", i+1)))
	}
	key := z.unlocking(t, firstSecret)
	o := volume.FormatOptions{
		Disks: disks, Open: disk.OpenDir, Name: z.name, Data: z.data, Parity: z.parity, Family: z.family, Secret: key.Secret, Cost: key.Cost,
	}
	if z.condition == moved || z.condition == aged {
		o.Family = codec.RS
	}
	if z.features&flagCompression != 0 {
		o.Compression = 3
	}
	_, err := volume.Format(o)
	rig.Check(t, err)
	return disks
}

func (z frozenVolume) make(t *testing.T) {
	rig.Check(t, os.Mkdir(workshop, 0o700))
	defer func() { rig.Check(t, os.RemoveAll(workshop)) }()
	disks := z.format(t, workshop)

	// Two mounts with tiny sizes give several epochs, logs, segments and stripes.
	w := newWriter(t, z)
	w.open(disks)
	if z.condition == aged {
		w.takeSnapshots()
	} else {
		w.become(z.files()[:len(z.files())/2])
	}
	if z.features&flagEncryption != 0 {
		_, err := w.volume.AddKey(z.unlocking(t, secondSecret).Secret)
		rig.Check(t, err)
	}
	rig.Check(t, w.volume.Close())
	if last := len(disks) - 1; z.condition == degraded {
		rig.Check(t, os.RemoveAll(disks[last]))
		disks = disks[:last]
	}
	w.open(disks)
	if z.condition == aged {
		w.reshape()
		w.changeUnderDeletedSnapshot()
	} else {
		w.become(z.files())
	}
	if z.condition == moved {
		w.reshape()
	}
	if z.condition == unclean || z.condition == aged {
		w.leaveNamelessFile()
		defer func() { rig.Check(t, w.volume.Close()) }()
	} else {
		rig.Check(t, w.volume.Close())
	}
	if z.condition == versioned {
		editLabels(t, disks, func(label []byte) { binary.LittleEndian.PutUint32(label[8:], 3) })
	}
	writeZipped(t, z.archive(), func(w io.Writer) error {
		archive := tar.NewWriter(w)
		return errors.Join(archive.AddFS(os.DirFS(workshop)), archive.Close())
	})
}

func writeZipped(t *testing.T, path string, write func(io.Writer) error) {
	out, err := os.Create(path)
	rig.Check(t, err)
	zipped, err := gzip.NewWriterLevel(out, gzip.BestCompression)
	rig.Check(t, err)
	rig.Check(t, errors.Join(write(zipped), zipped.Close(), out.Close()))
}

// editLabels leaves their checksums right.
func editLabels(t *testing.T, disks []string, edit func(label []byte)) {
	for _, d := range disks {
		for _, name := range disk.LabelFiles {
			p, err := os.ReadFile(filepath.Join(d, name))
			rig.Check(t, err)
			edit(p)
			binary.LittleEndian.PutUint64(p[len(p)-8:], xxhash.Sum64(p[:len(p)-8]))
			rig.Check(t, os.WriteFile(filepath.Join(d, name), p, 0o600))
		}
	}
}
