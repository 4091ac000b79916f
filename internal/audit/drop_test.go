package audit_test

import (
	"bytes"
	"testing"
	"testing/synctest"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/metadata"
)

const roomy = 64 << 20

// meanwhile starts a call, and returns once it has ended or has to wait for the test.
func meanwhile(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	synctest.Wait()
	return result
}

func TestASegmentIsNotFreedUnderAnAppendWhoseExtentIsNotRecordedYet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := logtest.New(t, 4, 2, 2, roomy)
		ino, data := r.Ino("late"), bytes.Repeat([]byte("late"), 20_000)
		stored, err := r.Log.Append(data, stripelog.Source{})
		r.Check(err)
		dropped := meanwhile(func() error { return r.Audit.Drop(stored.Spans[0].Segment) })
		err = r.Store.Update(func(tx *metadata.Tx) error {
			in, _, err := tx.Inode(ino)
			if in.Size = int64(len(data)); err == nil {
				err = tx.Remap(&in, metadata.Range{End: in.Size}, metadata.LayOut(0, stored.Spans))
			}
			tx.PutInode(&in)
			return err
		})
		stored.Release()
		r.Check(err)
		r.Check(<-dropped)
		r.Files["late"] = data
		r.Verify()
	})
}

func TestWhatAReadHasLookedUpOutlastsItsFile(t *testing.T) {
	for name, free := range map[string]func(*logtest.Rig, segment.ID) error{
		"segment": func(r *logtest.Rig, id segment.ID) error { return r.Audit.Drop(id) },
		"tail":    func(r *logtest.Rig, id segment.ID) error { return r.Audit.DropTail(r.Catalog.Info(id)) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := withTail(t)
				span, want := r.Span("tail"), r.Files["tail"]
				reading := r.Catalog.BeginRead()
				r.Remove("striped")
				r.Remove("tail")
				freed := meanwhile(func() error { return free(r, span.Segment) })
				got := make([]byte, len(want))
				err, shards := r.Catalog.Read(span, got), r.Shards(span.Segment)
				reading.End()
				if r.Check(<-freed); err != nil || !bytes.Equal(got, want) || shards != len(r.Paths) {
					t.Fatalf("with %d shards left, the read gave %v", shards, err)
				}
				if r.Catalog.Read(span, got) == nil {
					t.Fatal("nothing was freed once the read was over")
				}
			})
		})
	}
}

// withTail has one segment, which a crash has left with a file in stripes and one in its tail.
func withTail(t *testing.T) *logtest.Rig {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("striped", 64<<10)
	r.Append("tail", 100)
	r.Check(r.Commit.Sync())
	r.Abandon()
	r.Open()
	return r
}

func TestNeitherCounterNorOwnersAloneFreeAnything(t *testing.T) {
	for name, kind := range map[string]byte{"no counter": 'u', "no owners": 'r'} {
		t.Run(name, func(t *testing.T) {
			r := withTail(t)
			id := r.Span("tail").Segment
			r.Forge(func(records logtest.Records) {
				for _, key := range records.Keys(logtest.Key(kind, id)) {
					delete(records, key)
				}
			})
			r.Check(r.Audit.DropTail(r.Catalog.Info(id)))
			r.Check(r.Audit.Drop(id))
			r.Verify()
			if due, err := r.Audit.AuditDue(); err != nil || !due || !r.Audit.Kept(id) || len(r.Audit.RecordFindings()) != 1 {
				t.Fatalf("the disagreement is not reported: %v, %v", r.Audit.RecordFindings(), err)
			}
		})
	}
}

func TestShardsStayIfTheCommitThatFreesThemFails(t *testing.T) {
	r := withTail(t)
	id := r.Span("tail").Segment
	r.Remove("striped")
	r.Remove("tail")
	for _, path := range r.Paths[1:] {
		r.World.FailSyncs(path, fake.Forever)
	}
	if err := r.Audit.Drop(id); err == nil || r.Shards(id) != len(r.Paths) {
		t.Fatalf("freeing gave %v, and left %d shards", err, r.Shards(id))
	}
}
