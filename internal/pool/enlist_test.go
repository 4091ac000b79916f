package pool

import (
	"errors"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
)

func TestAPowerCutLeavesARemovedDiskLabelledOrEmpty(t *testing.T) {
	const path = "/d"
	for seed := range uint64(100) {
		for calls, cut := 1, true; cut; calls++ {
			world := fake.New(seed)
			o := Options{Open: world.Open, Deadline: time.Hour}
			s := o.sight(path, true)
			d := s.disk
			d.SetID(1)
			if err := errors.Join(
				d.WriteLabel(disk.Label{Volume: disk.VolumeID{1}, Disk: 1}),
				d.Mkdir(journal.Dir), d.Create(journal.Dir+"/log.0"), d.SyncDir(journal.Dir), d.SyncDir("."),
			); err != nil {
				t.Fatal(err)
			}
			world.PowerCutAt(calls)
			cut = wipe(d, disk.VolumeID{1}, gate.Command.Says("it was asked for", true)) != nil
			s.close()
			world.Restart()
			s = o.sight(path, false)
			if !s.labelled() && !s.probe.Empty {
				t.Fatalf("seed %d: a cut in call %d left files and no label", seed, calls)
			}
			s.close()
		}
	}
}
