package reclaim

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

const torrentBytes, torrentPiece = segmentBytes * 3 / 2, 4096

// newTorrentRig writes a file's pieces in random order.
func newTorrentRig(t *testing.T, capacity int64) rig {
	r := rig{logtest.New(t, 4, 2, 2, capacity)}
	content := make([]byte, torrentBytes)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(content)
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(torrentBytes / torrentPiece) {
		_, err := r.Tree.Write(r.Ino("torrent"), content[i*torrentPiece:][:torrentPiece], int64(i*torrentPiece), 0)
		r.Check(err)
	}
	r.Files["torrent"] = content
	return r
}

func (r rig) places(name string) []metadata.Span {
	r.Helper()
	places, err := r.Tree.Places(r.Ino(name), metadata.Range{End: tree.MaxFileBytes}, 1<<20)
	r.Check(err)
	return places
}

func (r rig) seeks(name string) (n int) {
	places := r.places(name)
	for i := 1; i < len(places); i++ {
		if !scatter.Follows(address.Place(places[i]), address.Place(places[i-1])) {
			n++
		}
	}
	return n
}

func (r rig) marks() (n int) {
	r.Forge(func(records logtest.Records) { n = len(records.Keys(string(fields.ConfigKey(fields.ConfigScattered)))) })
	return n
}

func TestAScatteredFileIsPutInOrderOnceAndStaysShared(t *testing.T) {
	r := newTorrentRig(t, 64<<20)
	r.clone("torrent", "clone")
	before := r.places("torrent")
	if r.mustReclaim(); !slices.Equal(before, r.places("torrent")) {
		t.Fatal("a busy file was moved")
	}
	// The mark outlasts the mount, and the file is then quiet.
	r.Close()
	r.Open()
	r.mustReclaim()
	after := r.places("torrent")
	if r.Verify(); r.seeks("torrent") > 1 || !slices.Equal(after, r.places("clone")) || r.Catalog.StoredBytes() > torrentBytes*11/10 {
		t.Fatalf("the file has %d seeks, and %d bytes are stored", r.seeks("torrent"), r.Catalog.StoredBytes())
	}
	if r.mustReclaim(); !slices.Equal(after, r.places("torrent")) || r.audit() > 0 || r.marks() > 0 {
		t.Fatal("the work did not end cleanly")
	}
	r.empty()
}

func TestAWriteDuringDefragmentationIsKeptAndSoIsTheMark(t *testing.T) {
	r := newTorrentRig(t, 64<<20)
	r.Tree.Writes().Hurry()
	loads := 0
	err := r.reclaimer(func() bool {
		if loads++; loads == 3 {
			copy(r.Files["torrent"][100:], make([]byte, torrentBytes/2))
			_, err := r.Tree.Write(r.Ino("torrent"), make([]byte, torrentBytes/2), 100, 0)
			r.Check(err)
		}
		return false
	}).defragment(t.Context())
	if _, again := errors.AsType[work.Again](err); !again {
		r.Check(err)
	}
	if r.Verify(); loads < 3 || r.audit() > 0 || r.marks() != 1 {
		t.Fatalf("after %d loads the records are wrong, or the mark is gone", loads)
	}
}

func TestADeletedFileLeavesNoMark(t *testing.T) {
	r := newTorrentRig(t, 64<<20)
	if r.Remove("torrent"); r.marks() > 0 {
		t.Fatal("the mark is left")
	}
}

func TestAVolumeThatIsShortOfRoomIsNotDefragmented(t *testing.T) {
	r := newTorrentRig(t, 4<<20)
	r.Tree.Writes().Hurry()
	if r.mustReclaim(); r.seeks("torrent") < 50 {
		t.Fatalf("the file has only %d seeks", r.seeks("torrent"))
	}
}

func TestShortStripesAreWrittenAgainOnce(t *testing.T) {
	r := rig{logtest.New(t, 4, 2, 2, 64<<20)}
	r.SubChunkBytes = logtest.ShardBytes
	r.ShardBytes = 8 * logtest.ShardBytes
	r.Close()
	r.Open()
	for range 24 {
		r.Append("slow", 136<<10)
		r.Check(r.Commit.Sync())
	}
	before := r.Catalog.Info(r.Span("slow").Segment)
	r.Log.Hurry()
	r.mustReclaim()
	after := r.Catalog.Info(r.Span("slow").Segment)
	if r.Verify(); before.Stripes() != 24 || after.Stripes() != 7 || !after.Rewritten || r.Shards(before.ID) > 0 {
		t.Fatalf("%d stripes have become %d", before.Stripes(), after.Stripes())
	}
}
