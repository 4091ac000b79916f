package disk_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
)

// generation returns labels that span several sectors, and grow and shrink.
func generation(g uint64) disk.Label {
	return disk.Label{Disk: 1, Generation: g, Name: strings.Repeat(string(rune('a'+g)), 1000+int(g%2)*900)}
}

func probed(t *testing.T, d *disk.Disk) disk.Probe {
	t.Helper()
	p, err := d.Probe()
	must(t, err)
	return p
}

func TestALabelSurvivesAKillAndThenAPowerCutAtAnyPoint(t *testing.T) {
	for seed := range uint64(3000) {
		w := fake.New(seed)
		d := guarded(t, w)
		var acknowledged uint64
		if seed/144%4 > 0 {
			must(t, d.WriteLabel(generation(1)))
			acknowledged = 1
		}
		for i, crashAt := range []func(int){w.KillAt, w.PowerCutAt} {
			crashAt(1 + int([]uint64{seed, seed / 12}[i]%12))
			if g := uint64(2 + i); d.WriteLabel(generation(g)) == nil {
				acknowledged = g
			}
			w.Restart()
			d = guarded(t, w)
			crashAt(0)
		}
		w.PowerCut()
		w.Restart()
		d = guarded(t, w)
		p := probed(t, d)
		l, _, err := p.Label()
		unlabelled := acknowledged == 0 && errors.Is(err, disk.ErrNoLabel) && p.Empty
		if !unlabelled && (err != nil || l.Generation < acknowledged || !reflect.DeepEqual(l, generation(l.Generation))) {
			t.Fatalf("seed %d: generation %d was acknowledged, and the disk has %d, %v", seed, acknowledged, l.Generation, err)
		}
		must(t, d.WriteLabel(generation(4)))
		if l, intact, err := probed(t, d).Label(); err != nil || !intact || l.Generation != 4 {
			t.Fatalf("seed %d: a rewrite left %d, %v, %v", seed, l.Generation, intact, err)
		}
	}
}

func TestALabelCanGrowOnAFullDisk(t *testing.T) {
	w := fake.New(1)
	d := guarded(t, w)
	must(t, d.WriteLabel(generation(1)), d.WriteLabel(generation(2)))
	w.SetCapacity(path, w.UsedBytes(path))
	must(t, d.WriteLabel(disk.Label{Generation: 3, Name: strings.Repeat("x", 10000)}))
	if l, intact, err := probed(t, d).Label(); err != nil || !intact || l.Generation != 3 {
		t.Fatalf("got %d, %v, %v", l.Generation, intact, err)
	}
}

func TestRemovingTheLabelIsDurable(t *testing.T) {
	for seed := range uint64(20) {
		w := fake.New(seed)
		d := guarded(t, w)
		must(t, d.WriteLabel(generation(1)), d.RemoveLabel())
		w.PowerCut()
		w.Restart()
		if p := probed(t, guarded(t, w)); !p.Empty {
			t.Fatalf("seed %d: left %v", seed, w.Files(path))
		}
	}
}

func TestADiskOfFormat1TakesNoWriteBeforeItsLabel(t *testing.T) {
	world := fake.New(1)
	d, err := disk.OpenWithin(world.Open, "/d", true, 0)
	must(t, err)
	must(t, d.WriteLabel(generation(1)), d.Create("f"))
	world.LowerLabel("/d")
	probed(t, d)
	block := make([]byte, disk.BlockBytes)
	for i, err := range []error{
		d.Mkdir("dir"), d.Create("g"), d.WriteAt("f", block, 0), d.WriteSync("f", block, 0), d.WriteBlocks("f", disk.Table{}, 0, block),
		d.Reserve("f", 1), d.Truncate("f", 1), d.Rename("f", "g"), d.Remove("f"),
	} {
		if !errors.Is(err, disk.ErrOutdated) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
	must(t, d.WriteLabel(generation(1)), d.WriteAt("f", block, 0))
}
