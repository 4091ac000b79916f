package admit_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
	"github.com/msrfs/msrfs/metadata"
)

const roomy = 64 << 20

func TestNoChangeIsAdmittedOnceTheLastCommitHasBegun(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, roomy)
	r.Commit.BeginClosing()
	for class := space.Grows; class <= space.Frees; class++ {
		err := r.Admit.Update(class, func(*metadata.Tx) error { return errors.New("the change was made") })
		if !errors.Is(err, commit.ErrClosed) {
			t.Errorf("class %d gave %v", class, err)
		}
	}
}

func TestChangesAreCommittedBeforeTheyOutgrowALog(t *testing.T) {
	r := logtest.New(t, 3, 2, 1, roomy)
	const oneChangeBytes = 4096
	for i, commits := 0, 0; commits < 2; i++ {
		before := r.Store.PendingBytes()
		r.Ino(fmt.Sprintf("%0200d", i))
		if pending := r.Store.PendingBytes(); pending < before {
			commits++
		} else if pending > r.Store.LogBytes()+oneChangeBytes {
			t.Fatalf("%d bytes wait, and a log takes %d", pending, r.Store.LogBytes())
		}
	}
}

func TestUnaskedWorkIsHeldBackAsFarAsAbsentDisksCouldBeAnotherSide(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("file", 100)
	r.Check(r.Commit.Sync())
	want := func(when string, record, destroy, compact bool) {
		t.Helper()
		if a := r.Admit; a.MayRecord() != record || a.MayDestroy() != destroy || a.MayCompact() != compact {
			t.Errorf("%s, may record: %v, destroy: %v, compact: %v", when, a.MayRecord(), a.MayDestroy(), a.MayCompact())
		}
	}
	unplug := func(i int) {
		r.World.Unplug(r.Paths[i])
		r.Pool.Look()
	}
	unplug(0)
	want("with one disk away", true, true, true)
	unplug(1)
	want("with k disks away", true, false, false)
	r.Append("file", 100)
	r.Check(r.Commit.Sync())
	want("with k disks away and a file changed", true, true, false)
	unplug(2)
	want("with fewer than k disks left", false, false, false)
}
