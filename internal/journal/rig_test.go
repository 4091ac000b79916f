package journal

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	testDisks  = 6
	testQuorum = 3
)

var (
	testVolume = disk.VolumeID{1}
	allDisks   = []int{0, 1, 2, 3, 4, 5}
)

type records map[string]string

func (r records) apply(changes []Change) error {
	for _, c := range changes {
		if delete(r, string(c.Key)); !c.Deleted {
			r[string(c.Key)] = string(c.Value)
		}
	}
	return nil
}

func (r records) each(yield func(Change) error) error {
	for _, key := range slices.Sorted(maps.Keys(r)) {
		if err := yield(Change{Key: []byte(key), Value: []byte(r[key])}); err != nil {
			return err
		}
	}
	return nil
}

// rig is a journal on fake disks, and the records that it has taken.
type rig struct {
	*testing.T
	world    *fake.World
	logBytes int64
	hint     Mark
	readOnly bool

	journal *Journal
	disks   map[int]*disk.Disk
	records records

	mu     sync.Mutex
	events []report.EventKind
}

func pathOf(i int) string { return fmt.Sprintf("/d%d", i) }

func newRig(t *testing.T, seed uint64, logBytes int64) *rig {
	r := &rig{T: t, world: fake.New(seed), logBytes: logBytes, disks: map[int]*disk.Disk{}}
	t.Cleanup(r.unmount)
	var disks []*disk.Disk
	for _, i := range allDisks {
		r.world.Add(pathOf(i), fake.DefaultCapacity)
		disks = append(disks, r.open(i))
	}
	r.must(Create(testVolume, nil, disks, records{"first": "record"}.each))
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) open(i int) *disk.Disk {
	r.Helper()
	if old := r.disks[i]; old != nil {
		_ = old.Close()
	}
	d, err := disk.OpenWithin(r.world.Open, pathOf(i), false, time.Hour)
	r.must(err)
	d.SetID(disk.ID(i + 1))
	r.disks[i] = d
	return d
}

func (r *rig) unmount() {
	for _, d := range r.disks {
		_ = d.Close()
	}
	clear(r.disks)
}

// load opens the journal on some of the disks and reads its records.
func (r *rig) load(which ...int) error {
	r.unmount()
	if r.world.Down() {
		r.world.Restart()
	}
	o := Options{Volume: testVolume, Hint: r.hint, ReadOnly: r.readOnly, Serial: true, LogBytes: r.logBytes}
	o.Notify = func(kind report.EventKind, _, _ string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.events = append(r.events, kind)
	}
	for _, i := range which {
		o.Disks = append(o.Disks, r.open(i))
	}
	j, err := Open(o)
	if err != nil {
		return err
	}
	r.journal = j
	return j.Restore(j.Head(), func() Apply {
		r.records = records{}
		return r.records.apply
	})
}

func (r *rig) mount(which ...int) {
	r.Helper()
	r.must(r.load(which...))
	for _, i := range which {
		r.must(r.journal.Attach(r.disks[i]))
	}
}

func (r *rig) checkpoint() error {
	return r.journal.WriteCheckpoint(r.journal.Head(), testQuorum, r.records.each)
}

func (r *rig) append(changes ...Change) error {
	taken, err := r.journal.Append(changes, testQuorum)
	if taken {
		_ = r.records.apply(changes)
	}
	return err
}

func set(key, value string) Change { return Change{Key: []byte(key), Value: []byte(value)} }

// fill commits n records over a few keys, with the checkpoints that fall due.
func (r *rig) fill(n int) {
	r.Helper()
	for i := range n {
		r.must(r.append(set(fmt.Sprint("key", i%20), fmt.Sprint(r.journal.Head().seq, strings.Repeat("v", 100)))))
		r.must(r.checkpoint())
	}
}

// eachAloneHas checks that any one of the disks is enough for all the records.
func (r *rig) eachAloneHas(want records, which ...int) {
	r.Helper()
	want = maps.Clone(want)
	for _, i := range which {
		r.must(r.load(i))
		if !maps.Equal(r.records, want) {
			r.Fatalf("disk %d alone has %d records that differ from the %d wanted", i, len(r.records), len(want))
		}
	}
}

// flip damages a byte of a frame on one disk.
func (r *rig) flip(i int, name string, off int64) {
	r.Helper()
	if !r.world.FlipBit(pathOf(i), name, off*8) {
		r.Fatalf("%s has no byte %d", name, off)
	}
}

func (r *rig) opened(which []int) []*disk.Disk {
	var disks []*disk.Disk
	for _, i := range which {
		disks = append(disks, r.open(i))
	}
	return disks
}
