package reclaim

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/metadata"
)

func (r rig) clone(from, to string) {
	r.Helper()
	_, err := r.Tree.Clone(r.Ino(from), 0, r.Ino(to), 0, int64(len(r.Files[from])))
	r.Check(err)
	r.Files[to] = r.Files[from]
}

// newMovedRig has moved the file a and its clone into a segment that is mostly the file filler.
func newMovedRig(t *testing.T) rig {
	r := newRig(t)
	home := r.Span("a").Segment
	r.clone("a", "clone")
	r.Remove("b")
	r.Remove("c")
	r.Append("filler", segmentBytes/2)
	r.Check(r.reclaimer(func() bool { return false }).rewrite(t.Context(), false, tenant{Info: r.Catalog.Info(home)}, tenant{Info: r.Catalog.Info(r.Span("filler").Segment)}))
	if r.Check(r.Log.Flush()); r.Shards(home) > 0 || r.Span("a").Segment != r.Span("filler").Segment {
		t.Fatalf("the file lies at %v", r.Span("a"))
	}
	return r
}

func TestMovedBytesOutlastAWrongRunPlaceOrCounter(t *testing.T) {
	for _, kind := range []byte{fields.Run, fields.Place, fields.Usage} {
		for harm, do := range harms {
			t.Run(fmt.Sprintf("%c %s", kind, harm), func(t *testing.T) {
				r := newMovedRig(t)
				id := r.Span("a").Segment
				r.Forge(func(records logtest.Records) { do(records, records.Keys(string(kind))[0]) })
				r.Remove("filler")
				r.mustReclaim()
				r.audit()
				r.mustReclaim()
				if r.Verify(); r.Shards(id) > 0 || len(r.flawed()) > 0 || r.audit() > 0 {
					t.Fatalf("%d shards were not freed, and %v are called damaged", r.Shards(id), r.flawed())
				}
				r.empty()
			})
		}
	}
}

func TestDamageWhereBytesHaveMovedToNamesEveryFileThatHasThem(t *testing.T) {
	r := newMovedRig(t)
	id := r.Span("a").Segment
	r.Forge(func(records logtest.Records) { delete(records, logtest.Key(fields.Segment, id)) })
	r.Remove("filler")
	r.mustReclaim()
	_, err := r.Tree.Read(r.Ino("a"), make([]byte, 1), 0)
	if got := r.flawed(); !errors.Is(err, syscall.EIO) || !slices.Equal(got, []string{"a", "clone"}) || r.Shards(id) != len(r.Paths) {
		t.Fatalf("the read gave %v, %v are damaged, and %d shards are kept", err, got, r.Shards(id))
	}
	r.empty()
}

func TestClonesOfFormat1AreCountedAndThenCompacted(t *testing.T) {
	r := newRig(t)
	id := r.Span("a").Segment
	for i := range 6 {
		r.clone("a", fmt.Sprint("clone", i))
	}
	r.Remove("b")
	r.Remove("c")
	var usage metadata.Usage
	r.Check(r.Store.View(func(tx *metadata.Tx) (err error) {
		usage, err = tx.Usage(id)
		return err
	}))
	r.Forge(func(records logtest.Records) {
		for _, key := range slices.Concat(records.Keys(string(fields.Run)), records.Keys(string(fields.Place))) {
			delete(records, key)
		}
		records[logtest.Key(fields.Usage, id)] = fields.AppendNumbers(nil, uint64(usage.Bytes), 1)
	})
	r.clone("a", "later")
	r.mustReclaim()
	if r.Verify(); r.Shards(id) > 0 || r.Span("clone0") != r.Span("later") || r.audit() > 0 {
		t.Fatalf("%d old shards are left, and the clones lie at %v and %v", r.Shards(id), r.Span("clone0"), r.Span("later"))
	}
	r.empty()
}
