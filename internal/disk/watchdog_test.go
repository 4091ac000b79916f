package disk_test

import (
	"runtime"
	"testing"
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
