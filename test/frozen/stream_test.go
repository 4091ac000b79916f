package frozen

import (
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/test/rig"
)

// frozenStream holds the first of the moments in full, and then what changed up to the second.
var frozenStream = filepath.Join("testdata", "stream1.gz")

func TestTheFrozenStreamIsReceived(t *testing.T) {
	if _, err := os.Stat(frozenStream); errors.Is(err, fs.ErrNotExist) && *freeze {
		freezeStream(t)
	}
	for _, z := range []frozenVolume{
		{"plain", codec.RS, 2, 1, whole, 0},
		{"compressed-encrypted", codec.IA, 2, 2, whole, flagCompression | flagEncryption},
	} {
		t.Run(z.name, func(t *testing.T) {
			t.Parallel()
			v := z.on(t, z.format(t, rig.Scratch(t)))
			v.Mount()
			zipped, err := os.Open(frozenStream)
			rig.Check(t, err)
			receive := v.Command("receive", v.Mnt)
			receive.Stdin, err = gzip.NewReader(zipped)
			rig.Check(t, err)
			if r := rig.Start(t, receive).Wait(); r.Code != 0 {
				t.Fatal(r)
			}
			rig.Check(t, zipped.Close())
			last := moments[len(moments)-1].files
			verifyAll(t, v.Mnt, last, moments)
			v.Unmount()
			// Unlike the archives, this shows that the page is true of what the present build writes.
			newReader(t, v.Disks[1:], firstSecret).verifyAll(last, moments)
		})
	}
}

func freezeStream(t *testing.T) {
	z := agedVolume
	_, disks := z.thaw(t)
	v := z.on(t, disks)
	v.Mount()
	stream := v.Must("send", v.Mnt, moments[0].name) + v.Must("send", "--since", moments[0].name, v.Mnt, moments[1].name)
	writeZipped(t, frozenStream, func(w io.Writer) error {
		_, err := io.WriteString(w, stream)
		return err
	})
}
