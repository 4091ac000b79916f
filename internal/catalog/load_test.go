package catalog_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

const roomy = 64 << 20

func TestStripesAndTailsOutlastACrash(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("striped", 3*logtest.ShardBytes)
	r.Append("in the tail", 100)
	r.Check(r.Commit.Sync())
	r.Abandon()
	r.Open()
	r.Verify()
}

func TestAMissingPieceOfATailCostsOnlyItsOwnBytes(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	for _, name := range []string{"first", "second", "third"} {
		r.Append(name, 100)
		r.Check(r.Commit.Sync())
	}
	lost := r.Span("second")
	r.Abandon()
	r.Open()
	r.Forge(func(records logtest.Records) { delete(records, records.Keys("t")[1]) })
	if err := r.Catalog.Read(lost, make([]byte, lost.Length)); !errors.Is(err, syscall.EIO) {
		t.Fatalf("the missing bytes read as %v", err)
	}
	delete(r.Files, "second")
	r.Verify()
}
