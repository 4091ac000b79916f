package volume

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

// migration is a closed volume with a file in it, whose labels are of format 1.
type migration struct {
	*rig
	mu     sync.Mutex
	events []report.Event
}

func newMigration(t *testing.T) *migration {
	m := &migration{rig: newRig(t, 4, 2, 2, 64<<20)}
	m.append("old", 300<<10)
	m.lower()
	t.Cleanup(func() {
		if early := m.world.Unmigrated(); len(early) > 0 {
			t.Errorf("under a label of format 1, there were writes to %v", early)
		}
	})
	return m
}

func (m *migration) lower() {
	m.check(m.Close())
	for _, path := range m.paths {
		m.world.LowerLabel(path)
	}
}

func (m *migration) try(o Options) error {
	o.Disks = m.paths
	o.Notify = func(kind report.EventKind, path, message string) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if kind == report.EventMigrated {
			m.events = append(m.events, report.Event{Disk: path, Message: message})
		}
	}
	return m.tryWith(o)
}

// hasVersions compares the version in both copies of each disk's label.
func (m *migration) hasVersions(want ...uint32) {
	m.Helper()
	for i, path := range m.paths {
		for _, name := range disk.LabelFiles {
			if got := binary.LittleEndian.Uint32(m.world.ReadFile(path, name)[8:]); got != want[i] {
				m.Fatalf("%s/%s has version %d, want %d", path, name, got, want[i])
			}
		}
	}
}

func (m *migration) shards() map[string][]byte {
	all := map[string][]byte{}
	for _, path := range m.paths {
		for _, f := range m.world.Files(path) {
			if strings.HasPrefix(f.Name, segment.Dir) {
				all[path+"/"+f.Name] = m.world.ReadFile(path, f.Name)
			}
		}
	}
	return all
}

func TestOnlyTheFirstMountThatWritesMigrates(t *testing.T) {
	m := newMigration(t)
	before := m.world.Mutations()
	m.check(m.try(Options{ReadOnly: true}))
	m.verify()
	m.check(m.Close())
	if m.try(Options{Keep: "/fake/nowhere"}) == nil || m.world.Mutations() != before {
		t.Fatal("a mount that reads, or one that is refused, wrote to the disks")
	}
	for range 2 {
		m.check(m.try(Options{}))
		m.hasVersions(2, 2, 2, 2)
		m.check(m.Close())
	}
	if len(m.events) != 1 || !strings.Contains(m.events[0].Message, "4 disks to format 2") {
		t.Errorf("the events are %+v", m.events)
	}
}

func TestACrashAtAnyPointOfTheMigrationLosesNothing(t *testing.T) {
	for _, kill := range []bool{false, true} {
		for calls, crashed := 1, true; crashed; calls++ {
			t.Run(fmt.Sprint("kill ", kill, " in call ", calls), func(t *testing.T) {
				crashed = false
				m := newMigration(t)
				shards := m.shards()
				// The second crash meets the mount that is to finish the first's work.
				for i, n := range []int{calls, 1 + calls%7} {
					if m.world.PowerCutAt(n); kill && i == 0 {
						m.world.KillAt(n)
					}
					err := m.try(Options{})
					if crashed = crashed || i == 0 && m.world.Down(); !m.world.Down() {
						m.world.PowerCut()
					}
					if err == nil {
						_ = m.Close()
					}
					m.world.Restart()
				}
				m.check(m.try(Options{}))
				m.hasVersions(2, 2, 2, 2)
				m.check(m.Wait(t.Context()))
				if s := m.Status(); s.State != report.Healthy || len(shards) == 0 || !maps.EqualFunc(shards, m.shards(), bytes.Equal) {
					t.Fatalf("the shards have changed, or the state is wrong: %+v", s)
				}
				m.verify()
			})
		}
	}
}

func TestEveryLabelIsRaisedBeforeAnyDiskTakesAnotherWrite(t *testing.T) {
	const callsPerLabel = 6
	m := newMigration(t)
	m.world.KillAt(len(m.paths)*callsPerLabel + 1)
	_ = m.try(Options{})
	m.world.PowerCut()
	m.hasVersions(2, 2, 2, 2)
}

func TestADiskThatMissedTheMigrationIsRaisedAsItReturns(t *testing.T) {
	path := diskPath(3)
	for name, c := range map[string]struct{ leave, comeBack func(*migration) }{
		"absent":    {func(m *migration) { m.world.Unplug(path) }, func(m *migration) { m.world.Replug(path) }},
		"read-only": {func(m *migration) { m.world.SetReadOnly(path, true) }, func(m *migration) { m.world.Mend(path); m.check(m.Online(path)) }},
		"faulted":   {func(m *migration) { m.world.FailWrites(path, 1) }, func(m *migration) { m.check(m.Online(path)) }},
		"offline": {
			func(m *migration) { m.open(m.paths...); m.check(m.Offline(path)); m.lower() },
			func(m *migration) { m.check(m.Online(path)) },
		},
		"replaced": {func(m *migration) { m.world.Unplug(path) }, func(m *migration) {
			m.check(m.Replace(path, diskPath(9)))
			m.check(m.Wait(m.Context()))
			m.world.Replug(path)
			m.check(m.Add([]string{path}, false))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMigration(t)
			c.leave(m)
			m.check(m.try(Options{}))
			m.append("new", 300<<10)
			m.check(m.Sync())
			m.hasVersions(2, 2, 2, 1)
			c.comeBack(m)
			m.check(m.Wait(t.Context()))
			m.hasVersions(2, 2, 2, 2)
			if s := m.Status(); s.State != report.Healthy || len(m.events) != 2 || m.events[1].Disk != path {
				t.Errorf("the state is %s, and the events are %+v", s.State, m.events)
			}
			m.verify()
		})
	}
}

func TestAHalfRaisedLabelIsFinishedAndCountsAsNoDamage(t *testing.T) {
	m := newMigration(t)
	old := m.world.ReadFile(m.paths[0], disk.LabelFiles[0])
	m.check(m.try(Options{}))
	m.check(m.Close())
	m.put(m.paths[0], disk.LabelFiles[0], old)
	m.check(m.try(Options{}))
	m.hasVersions(2, 2, 2, 2)
	if s := m.Status(); slices.ContainsFunc(s.Disks, func(d report.Disk) bool { return d.ChecksumErrors > 0 }) {
		t.Errorf("the disks are %+v", s.Disks)
	}
}

func TestASalvageMigratesFirstAndStillReadsADiskThatTakesNoWrite(t *testing.T) {
	m := newMigration(t)
	m.open(m.paths...)
	for _, name := range []string{"the-only-copy", "later", "last"} {
		m.append(name, 100)
		m.check(m.Sync())
	}
	m.lower()
	all := m.paths
	m.paths = all[:3]
	m.scrambleAt("the-only-copy")
	m.paths = all
	m.world.FailWrites(all[3], 1<<20)
	m.check(m.try(Options{Salvage: true}))
	m.hasVersions(2, 2, 2, 1)
	m.verify()
}

func TestASalvageThatWritesMigrates(t *testing.T) {
	m := newMigration(t)
	m.open(m.paths...)
	for _, name := range []string{"doomed", "later", "last"} {
		m.append(name, 100)
		m.check(m.Sync())
	}
	m.lower()
	m.scrambleAt("doomed")
	if m.try(Options{}) == nil {
		t.Fatal("the damage needs no salvage")
	}
	m.hasVersions(1, 1, 1, 1)
	m.check(m.try(Options{Salvage: true}))
	m.hasVersions(2, 2, 2, 2)
}

func TestASplitFromFormat1IsMigratedAsItIsSettled(t *testing.T) {
	m := newMigration(t)
	for i, name := range []string{"given up", "kept"} {
		m.alone(m.paths[2*i:2*i+2], false, func() { m.append(name, 100) })
	}
	delete(m.files, "given up")
	m.lower()
	if m.try(Options{}) == nil {
		t.Fatal("the disks are not split")
	}
	m.hasVersions(1, 1, 1, 1)
	m.check(m.try(Options{Keep: m.paths[2]}))
	m.hasVersions(2, 2, 2, 2)
	m.verify()
}

func TestAFullDiskGivesUpItsBallastForTheLabel(t *testing.T) {
	m := newMigration(t)
	for _, path := range m.paths {
		m.world.DeleteFile(path, disk.LabelFiles[1])
		m.world.SetCapacity(path, m.world.UsedBytes(path))
	}
	m.check(m.try(Options{}))
	m.hasVersions(2, 2, 2, 2)
	m.remove("old")
	m.check(m.Sync())
}
