package disk_test

import (
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
)

func TestAClosedDiskIsNotKeptAliveByItsTimer(t *testing.T) {
	d, err := disk.OpenWithin(fake.New(1).Open, "/d", true, 100*time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := d.Probe(); err != nil {
		t.Fatal(err)
	}
	if err := d.Close(); err != nil {
		t.Fatal(err)
	}
	closed := weak.Make(d)
	for limit := time.Now().Add(time.Minute); closed.Value() != nil; runtime.GC() {
		if time.Now().After(limit) {
			t.Fatal("the disk is still reachable")
		}
	}
}

// slowListing takes its time over each of a hundred files.
type slowListing struct {
	disk.Backend
	perFile time.Duration
}

func (s slowListing) ListSteadily(_ string, advance func()) ([]disk.Entry, error) {
	for range 100 {
		time.Sleep(s.perFile)
		advance()
	}
	return nil, nil
}

func TestAListingMayOutlastTheDeadlineWhileItGetsOn(t *testing.T) {
	for perFile, want := range map[time.Duration]error{time.Second: nil, time.Minute: disk.ErrTimeout} {
		synctest.Test(t, func(t *testing.T) {
			if _, err := disk.Guard(slowListing{perFile: perFile}, "/d", 10*time.Second).List("."); !errors.Is(err, want) {
				t.Errorf("with %v for each file, got %v", perFile, err)
			}
			time.Sleep(100 * perFile) // the bubble's clock lets the listing end
		})
	}
}

func TestADirectoryTellsOfEachFileThatItLists(t *testing.T) {
	b, err := disk.OpenDir(t.TempDir(), false)
	must(t, err)
	must(t, b.Create("a"), b.Create("b"))
	advances := 0
	_, err = b.(disk.SteadyLister).ListSteadily(".", func() { advances++ })
	if must(t, err, b.Close()); advances != 2 {
		t.Errorf("it advanced %d times", advances)
	}
}
