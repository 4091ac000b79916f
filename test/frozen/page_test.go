package frozen

import (
	"bytes"
	"reflect"
	"slices"
	"syscall"
	"testing"
)

func TestTheFormatPageIsEnoughToReadAVolume(t *testing.T) {
	eachVolume(t, readable, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		r := newReader(t, disks, firstSecret)
		r.verifyAll(z.files(), z.snapshots())
		r.demand(r.features == z.features, "the flags of the volume's features")
		for _, wanted := range z.traits() {
			r.demand(r.met[wanted], string(wanted))
		}
	})
}

func TestTheFormatPageIsEnoughWithDisksMissing(t *testing.T) {
	eachVolume(t, readable, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		decoded := false
		for _, left := range [][]string{disks[1:], disks[:z.data], disks[len(disks)-z.data:]} {
			r := newReader(t, left, secondSecret)
			r.verifyAll(z.files(), z.snapshots())
			decoded = decoded || r.met[decodedChunk]
		}
		if !decoded {
			t.Error("no chunk had to be decoded")
		}
	})
}

// traits are what the volume was frozen to show.
func (z frozenVolume) traits() []trait {
	all := map[condition][]trait{
		unclean: {tailInJournal},
		moved:   {movedBytes},
		aged:    {tailInJournal, movedBytes, oldValue, deletedsValue, innerPad, laterCheckpoint},
	}[z.condition]
	if z.features == 0 {
		all = append(all, laterCheckpoint)
	}
	if z.features&flagCompression != 0 {
		all = append(all, zstdFrame, rawFrame)
	}
	if z.features&flagEncryption != 0 {
		all = append(all, sealedFrame)
	}
	return all
}

func (r *reader) verifyAll(live []file, snapshots []moment) {
	r.live().verify("the live files", live)
	for _, m := range snapshots {
		r.snapshot(m.name).verify(m.name, m.files)
	}
}

func (v view) verify(name string, files []file) {
	found := map[string]node{}
	if v.walk(1, "", found); len(found) != len(files) {
		v.Errorf("%s: %d names, and not %d", name, len(found), len(files))
	}
	for _, f := range files {
		got := found[f.path]
		want := node{ino: got.ino, mode: uint64(f.mode), links: got.links, uid: owner, gid: group, mtimeSec: mtimeSec, mtimeNsec: mtimeNsec}
		content := []byte(f.target)
		if f.regular() {
			want.mode, want.note, content = want.mode|syscall.S_IFREG, f.note(), f.bytes()
			if want.links = 1; f.linkTo != "" || slices.ContainsFunc(files, func(other file) bool { return other.linkTo == f.path }) {
				want.links = 2
			}
		}
		if f.linkTo != "" {
			want.ino = found[f.linkTo].ino
		}
		if !bytes.Equal(got.content, content) {
			v.Errorf("%s: %q has the wrong bytes", name, f.path)
		}
		if got.content = nil; !reflect.DeepEqual(got, want) {
			v.Errorf("%s: %q is %+v, and not %+v", name, f.path, got, want)
		}
	}
}
