package intake

import (
	"errors"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool/sight"
)

func TestAPowerCutLeavesARemovedDiskLabelledOrEmpty(t *testing.T) {
	const path = "/d"
	for seed := range uint64(100) {
		for calls, cut := 1, true; cut; calls++ {
			world := fake.New(seed)
			o := sight.Options{Open: world.Open, Deadline: time.Hour}
			s := o.Sight(path, true)
			d := s.Disk
			d.SetID(1)
			if err := errors.Join(
				d.WriteLabel(disk.Label{Volume: disk.VolumeID{1}, Disk: 1}),
				d.Mkdir(journal.Dir), d.Create(journal.Dir+"/log.0"), d.SyncDir(journal.Dir), d.SyncDir("."),
			); err != nil {
				t.Fatal(err)
			}
			world.PowerCutAt(calls)
			cut = Wipe(d, disk.VolumeID{1}, gate.Command.Says("it was asked for", true)) != nil
			s.Close()
			world.Restart()
			s = o.Sight(path, false)
			if !s.Labelled() && !s.Probe.Empty {
				t.Fatalf("seed %d: a cut in call %d left files and no label", seed, calls)
			}
			s.Close()
		}
	}
}
