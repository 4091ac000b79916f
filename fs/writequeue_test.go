package fs

import (
	"testing"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/wire"
)

func submit(q *writeQueue, offset int64) (leads bool) {
	return q.lead(&wire.Write{WriteRequest: &fuse.WriteRequest{Offset: offset, Flags: fuse.WriteCache, Data: []byte("x")}}) != nil
}

func TestWritesBehindALeaderKeepTheirOrder(t *testing.T) {
	q := newWriteQueue()
	if !submit(q, 0) || submit(q, 1) || submit(q, 2) {
		t.Fatal("only the first write should lead")
	}
	for want := int64(1); want <= 2; want++ {
		if w := q.next(true); w == nil || w.Offset != want || string(w.Data) != "x" {
			t.Fatalf("write %d is %v", want, w)
		}
	}
	if q.next(true) != nil || q.awaitAnswers() != 3 || q.heldBytes != 0 || !submit(q, 3) {
		t.Fatal("an emptied queue should hold nothing and take a new leader")
	}
}

func TestAWriteOfManyStepsLetsOthersPassAfterEach(t *testing.T) {
	q := newWriteQueue()
	submit(q, 0)
	for other := int64(1); other <= 3; other++ {
		submit(q, other)
		if w := q.next(false); w.Offset != other {
			t.Fatalf("write %d comes before write %d", w.Offset, other)
		}
		if w := q.next(true); w == nil || w.Offset != 0 {
			t.Fatalf("the unfinished write should go on, and not %v", w)
		}
	}
	if q.next(true) != nil || q.awaitAnswers() != 4 {
		t.Fatal("the queue should be empty")
	}
}
