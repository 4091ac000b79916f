package reclaim

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

const (
	segmentBytes = 2 * logtest.ShardBytes
	// maxSteps is far more than any of these tests has work for.
	maxSteps = 200
)

type rig struct{ *logtest.Rig }

// newRig fills a segment with the files a, b and c, each of several extents, and
// starts the next with the file apart.
func newRig(t *testing.T) rig {
	r := rig{logtest.New(t, 4, 2, 2, 64<<20)}
	for range 3 {
		for _, name := range []string{"a", "b", "c"} {
			r.Append(name, segmentBytes/16)
		}
	}
	r.Check(r.Log.Flush())
	r.Append("apart", segmentBytes/4)
	r.Check(r.Log.Flush())
	return r
}

// reclaim runs jobs until none can run, and returns why some cannot.
func (r rig) reclaim() []report.Finding {
	r.Helper()
	reclaimer := r.reclaimer(func() bool { return false })
	s := work.New(r.Context(), work.Options{
		Plan: func() work.Plan {
			r.Check(r.Log.Flush())
			jobs, err := reclaimer.Plan(r.Pool.View(), r.Catalog.Snapshot().List(), false)
			r.Check(err)
			return work.Plan{Jobs: jobs}
		},
		Stamp: func() work.Stamp { return work.Stamp{} },
		Room:  r.Space.FreeBytes, Started: func(report.WorkKind) {}, Ended: func(report.WorkKind) {}, Failed: func(error) {},
	})
	for range maxSteps {
		if worked, _ := s.Step(); !worked {
			return s.Progress().Findings
		}
	}
	r.Fatal("the jobs do not end")
	return nil
}

func (r rig) mustReclaim() {
	r.Helper()
	if stopped := r.reclaim(); len(stopped) > 0 {
		r.Fatalf("jobs have failed: %+v", stopped)
	}
}

func (r rig) audit() (mended int) {
	r.Helper()
	a := r.Audit.NewAudit()
	for done := false; !done; {
		var err error
		done, err = a.Slice(r.Context())
		r.Check(err)
	}
	return a.Mended
}

func (r rig) flawed() []string {
	r.Helper()
	inos := map[metadata.Ino]bool{}
	r.Check(r.Audit.EachFlawedFile(func(ino metadata.Ino) { inos[ino] = true }))
	paths, err := r.Tree.Paths(slices.Collect(maps.Keys(inos)), len(inos))
	r.Check(err)
	return paths
}

// empty deletes every file, and demands that no shard and no report is left.
func (r rig) empty() {
	r.Helper()
	for name := range r.Files {
		r.Remove(name)
	}
	r.mustReclaim()
	r.audit()
	r.mustReclaim()
	if left := r.Catalog.Snapshot().List(); len(left) > 0 || len(r.Audit.Unrecorded()) > 0 || len(r.Audit.RecordFindings()) > 0 {
		r.Fatalf("%d segments are left, and %+v", len(left), r.Audit.RecordFindings())
	}
	for _, f := range r.World.Files(r.Paths[0]) {
		if strings.HasPrefix(f.Name, segment.Dir+"/") {
			r.Fatalf("%s is left", f.Name)
		}
	}
}

func TestCompactionFreesASegmentAndKeepsClonesShared(t *testing.T) {
	r := newRig(t)
	old := r.Span("a").Segment
	r.clone("a", "clone")
	r.Remove("b")
	r.Remove("c")
	r.mustReclaim()
	r.Verify()
	if r.Shards(old) > 0 || r.Span("a") != r.Span("clone") || r.audit() > 0 {
		t.Fatalf("%d old shards are left, and the clones lie at %v and %v", r.Shards(old), r.Span("a"), r.Span("clone"))
	}
	r.empty()
}

// harms are the ways in which a record whose first field is a length can be wrong.
var harms = map[string]func(logtest.Records, string){
	"missing":   func(records logtest.Records, key string) { delete(records, key) },
	"malformed": func(records logtest.Records, key string) { records[key] = []byte{0x80} },
	"too low":   func(records logtest.Records, key string) { records[key] = scaled(records[key], 1, 4) },
	"too high":  func(records logtest.Records, key string) { records[key] = scaled(records[key], 5, 4) },
}

func scaled(value []byte, times, over uint64) []byte {
	n, size := binary.Uvarint(value)
	return append(binary.AppendUvarint(nil, n*times/over), value[size:]...)
}

func TestAWrongCounterOrReferenceCostsNothingAndIsMended(t *testing.T) {
	for _, kind := range []byte{'u', 'r'} {
		for harm, do := range harms {
			for _, auditFirst := range []bool{true, false} {
				t.Run(fmt.Sprintf("%c %s, audit first %v", kind, harm, auditFirst), func(t *testing.T) {
					r := newRig(t)
					id := r.Span("a").Segment
					r.Forge(func(records logtest.Records) { do(records, records.Keys(logtest.Key(kind, id))[0]) })
					if auditFirst && (r.audit() != 1 || r.audit() != 0) {
						t.Fatal("the audit did not mend just the one record")
					}
					r.mustReclaim()
					r.Verify()
					r.Remove("b")
					r.Remove("c")
					r.mustReclaim()
					r.audit()
					r.mustReclaim()
					if r.Verify(); r.Shards(id) > 0 || len(r.flawed()) > 0 {
						t.Fatalf("%d shards were not freed, and %v are called damaged", r.Shards(id), r.flawed())
					}
					r.empty()
				})
			}
		}
	}
}

func TestASegmentWithNoUsableRecordCostsOnlyItsFiles(t *testing.T) {
	unknownCode := func(records logtest.Records, key string) {
		records[key] = bytes.Replace(records[key], []byte("rs"), []byte("xx"), 1)
	}
	for harm, do := range map[string]func(logtest.Records, string){"missing": harms["missing"], "malformed": harms["malformed"], "unknown code": unknownCode} {
		t.Run(harm, func(t *testing.T) {
			r := newRig(t)
			id := r.Span("a").Segment
			r.Forge(func(records logtest.Records) { do(records, logtest.Key('s', id)) })
			r.Remove("c")
			r.mustReclaim()
			r.audit()
			r.mustReclaim()
			if _, err := r.Tree.Read(r.Ino("a"), make([]byte, 1), 0); !errors.Is(err, syscall.EIO) {
				t.Fatalf("a damaged file read as %v", err)
			}
			if got := r.flawed(); !slices.Equal(got, []string{"a", "b"}) || r.Shards(id) != len(r.Paths) {
				t.Fatalf("%v are damaged, and %d shards are kept", got, r.Shards(id))
			}
			r.Remove("a")
			r.Remove("b")
			r.mustReclaim()
			r.Verify()
			r.empty()
		})
	}
}

func TestAnExtentThatIsGoneOrWrongDoesNotTakeItsDataWithIt(t *testing.T) {
	moved := func(records logtest.Records, key string) {
		records[key] = append(slices.Clone(records[key][:len(records[key])-1]), 7)
	}
	for harm, do := range map[string]func(logtest.Records, string){"missing": harms["missing"], "moved": moved} {
		t.Run(harm, func(t *testing.T) {
			r := newRig(t)
			id := r.Span("a").Segment
			r.Forge(func(records logtest.Records) { do(records, records.Keys("x")[0]) })
			r.Remove("b")
			r.Remove("c")
			for range 2 {
				r.mustReclaim()
				r.audit()
				if got := r.flawed(); !slices.Equal(got, []string{"a"}) || r.Shards(id) != len(r.Paths) {
					t.Fatalf("%v are damaged, and %d shards are kept", got, r.Shards(id))
				}
				r.Close()
				r.Open()
			}
			r.Remove("a")
			if r.mustReclaim(); r.Shards(id) > 0 || len(r.flawed()) > 0 {
				t.Fatal("deleting the file did not clear the report")
			}
			r.empty()
		})
	}
}

func TestAMalformedExtentIsRestoredFromItsReference(t *testing.T) {
	r := newRig(t)
	r.Forge(func(records logtest.Records) { harms["malformed"](records, records.Keys("x")[0]) })
	if r.audit() != 1 || len(r.flawed()) > 0 {
		t.Fatalf("%v are damaged", r.flawed())
	}
	r.Verify()
	r.empty()
}

func TestTheDataOfANameWithNoInodeIsKept(t *testing.T) {
	r := newRig(t)
	id := r.Span("apart").Segment
	r.Forge(func(records logtest.Records) { delete(records, slices.Max(records.Keys("i"))) })
	r.audit()
	if r.mustReclaim(); !slices.Equal(r.flawed(), []string{"apart"}) || r.Shards(id) != len(r.Paths) {
		t.Fatalf("%v are damaged, and %d shards are kept", r.flawed(), r.Shards(id))
	}
}

func TestARewriteThatFailsKeepsWhatItHasMoved(t *testing.T) {
	r := rig{logtest.New(t, 4, 2, 2, 64<<20)}
	for _, name := range []string{"first", "dead", "last"} {
		r.Append(name, segmentBytes/4)
	}
	r.Check(r.Log.Flush())
	old := r.Span("last")
	r.Remove("dead")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	windows := 0
	reclaimer := r.reclaimer(func() bool {
		if windows++; windows == 2 {
			cancel()
		}
		return false
	})
	if err := reclaimer.rewrite(ctx, false, tenant{Info: r.Catalog.Info(old.Segment), live: 2 * old.Length}); err == nil || r.Span("first").Segment == old.Segment || r.Span("last") != old {
		t.Fatalf("the rewrite gave %v, and left the files at %v and %v", err, r.Span("first"), r.Span("last"))
	}
	r.Verify()
}

func (r rig) reclaimer(busy func() bool) *Reclaimer {
	return New(Parts{
		Store: r.Store, Pool: r.Pool, Catalog: r.Catalog, Space: r.Space, Commit: r.Commit, Admit: r.Admit, Log: r.Log, Audit: r.Audit,
		Writes: r.Tree.Writes(), Throttle: work.NewThrottle(busy),
	})
}
