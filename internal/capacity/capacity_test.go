package capacity

import (
	"fmt"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/placement"
)

const mib = 1 << 20

func roomOf(data, parity int, freeMiB ...int64) Room {
	r := Room{Code: codec.Params{N: data + parity, K: data}}
	for i, free := range freeMiB {
		r.Disks = append(r.Disks, Disk{Disk: placement.Disk{Free: free * mib, Device: fmt.Sprint(i)}, Filesystem: fmt.Sprint(i)})
	}
	return r
}

func TestUnequalDisksAreOfferedTheShapeThatUsesThem(t *testing.T) {
	r := roomOf(4, 2, 430, 408, 623, 600, 807, 1070)
	if free, unusable := r.FreeBytes(), r.UnusableBytes(); free != 4*408*mib || unusable != (3938-6*408)*mib {
		t.Errorf("%d MiB are free, and %d MiB unusable", free/mib, unusable/mib)
	}
	want := report.Shape{Data: 3, Parity: 2, TotalBytes: 3 * 687 * mib, UnusableBytes: (3938 - 5*687) * mib}
	if got := r.Better(); got != want {
		t.Errorf("the better shape is %+v, want %+v", got, want)
	}
	if r.Store(1000 * mib); r.Better() != want {
		t.Errorf("with data on the disks it is %+v", r.Better())
	}
}

func TestNoShapeIsOfferedUnlessItIsAGain(t *testing.T) {
	absent := roomOf(4, 2, 430, 408, 623, 600, 807, 1070)
	absent.Absent = 1
	for name, r := range map[string]Room{
		"equal disks":         roomOf(2, 2, 100, 100, 100, 100, 100, 100),
		"narrower holds less": roomOf(2, 2, 400, 400, 400, 800),
		"a disk is absent":    absent,
	} {
		if got := r.Better(); got != (report.Shape{}) {
			t.Errorf("%s: %+v is offered", name, got)
		}
	}
}

func TestAShapeThatSurvivesFewerDrivesIsPassedOver(t *testing.T) {
	r := roomOf(2, 2, 100, 100, 100, 100, 100, 100)
	if got := r.Roomiest(2); got.Data != 4 {
		t.Errorf("on six drives the roomiest is %+v", got)
	}
	r.Disks[5].Device = r.Disks[4].Device
	if got := r.Roomiest(2); got.Data != 3 {
		t.Errorf("on five drives the roomiest is %+v", got)
	}
}

func TestAReshapeIsRefusedIfTheDataWouldNotFit(t *testing.T) {
	r := roomOf(3, 1, 100, 100, 100, 100)
	r.Store(250 * mib)
	if _, err := r.Reshaped(2, 2, 0, ""); err == nil || !strings.Contains(err.Error(), "50 MiB") {
		t.Errorf("2+2 gives %v", err)
	}
	if _, err := r.Reshaped(0, 2, 0, ""); err == nil || !strings.Contains(err.Error(), "need 5 disks") {
		t.Errorf("3+2 gives %v", err)
	}
}
