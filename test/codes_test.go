package test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// geometry is a code, as format is told it.
type geometry struct {
	family  string
	n, k, d int
}

func (g geometry) String() string { return fmt.Sprintf("%s-%d-%d-%d", g.family, g.n, g.k, g.d) }

func (g geometry) flags() []string {
	flags := []string{"--code", g.family, "--data", fmt.Sprint(g.k), "--parity", fmt.Sprint(g.n - g.k)}
	if g.family != "rs" {
		flags = append(flags, "--helpers", fmt.Sprint(g.d))
	}
	return flags
}

func (g geometry) expect(t *testing.T, c report.Code) {
	t.Helper()
	if got := (geometry{c.Family, c.N, c.K, c.D}); got != g {
		t.Fatalf("the code is %v, want %v", got, g)
	}
}

func TestEveryGeometrySurvivesItsLossesAndRebuildsExactly(t *testing.T) {
	t.Parallel()
	// Each large file is longer than a full stripe.
	for g, largeMiB := range map[geometry]int64{
		{"rs", 2, 1, 1}: 6, {"rs", 3, 2, 2}: 8, {"rs", 6, 3, 3}: 10,
		{"ia", 4, 2, 3}: 8, {"ia", 5, 3, 4}: 10, {"ia", 6, 3, 5}: 10, {"ia", 7, 3, 5}: 10, {"ia", 31, 6, 30}: 14,
		{"clay", 6, 3, 5}: 16, {"clay", 6, 4, 5}: 18, {"clay", 9, 6, 8}: 44, {"clay", 12, 9, 11}: 52,
	} {
		t.Run(g.String(), func(t *testing.T) {
			t.Parallel()
			parity := g.n - g.k
			v := rig.Mounted(t, g.n, g.flags()...)
			want := fill(t, v, largeMiB*rig.Size[int64](MiB, 8*MiB))
			v.Wait() // for any stripes that were cut short to be written again
			v.Remount()
			g.expect(t, expectState(t, v, report.Healthy, parity).Code)

			for _, lost := range [][]string{v.Disks[:1], v.Disks[g.n-1:], v.Disks[:parity]} {
				var old []rig.Files
				for _, disk := range lost {
					old = append(old, shardsOf(t, disk))
				}
				blank(t, lost...)
				v.Wait()
				for i, disk := range lost {
					holdsShards(t, disk, old[i])
				}
			}
			v.Unmount()
			survives(t, v, want, v.Disks[:parity]...)
			survives(t, v, want, v.Disks[g.k:]...)
		})
	}
}

func TestDefaultCodeFollowsTheNumberOfDisks(t *testing.T) {
	t.Parallel()
	for disks, want := range map[int]geometry{
		2: {"rs", 2, 1, 1}, 3: {"rs", 3, 2, 2},
		4: {"ia", 4, 2, 3}, 5: {"ia", 5, 3, 4}, 6: {"ia", 6, 3, 5},
		7: {"clay", 7, 4, 6}, 12: {"clay", 12, 9, 11}, 13: {"clay", 12, 9, 11},
	} {
		t.Run(fmt.Sprint(disks), func(t *testing.T) {
			v := rig.New(t, disks)
			v.Format()
			var s report.Status
			rig.Check(t, json.Unmarshal([]byte(v.Must(slices.Concat([]string{"status", "--json"}, v.Disks)...)), &s))
			want.expect(t, s.Code)
			if s.State != report.Healthy || s.Tolerates != want.n-want.k || len(s.Disks) != disks {
				t.Errorf("the new volume is %+v", s)
			}
		})
	}
}

func TestThirtyTwoDisksWorkWithTheDefaults(t *testing.T) {
	t.Parallel()
	v := rig.On(t, onTmpfs(t, slices.Repeat([]int64{256}, 32)...)...)
	v.Format()
	v.Mount()
	want := fillSegments(t, v, 3)
	used := slices.DeleteFunc(slices.Clone(v.Disks), func(disk string) bool { return len(shardPaths(t, disk)) == 0 })
	if len(used) <= 12 {
		t.Fatalf("three segments lie on just %d disks", len(used))
	}
	survives(t, v, want, used[:3]...)

	old := shardsOf(t, used[0])
	v.Mount()
	blank(t, used[0])
	v.Wait()
	geometry{"clay", 12, 9, 11}.expect(t, expectState(t, v, report.Healthy, 3).Code)
	holdsShards(t, used[0], old)
}

// repairCost is per rebuilt byte, apart from pieceKiB.
type repairCost struct {
	read, sent float64 // as the daemon counts them
	devices    float64 // as the helpers' block devices count reads
	pieceKiB   float64 // the size of their average request
	writing    time.Duration
}

// measureRepair writes a volume on ext4 drives, and rebuilds one disk on cold caches.
func measureRepair(t *testing.T, g geometry, write func(*testing.T, *rig.Volume), mountFlags ...string) repairCost {
	t.Helper()
	drives, dirs := rig.Loops(t, g.n, "ext4", GiB)
	v := rig.On(t)
	for _, dir := range dirs {
		v.Disks = append(v.Disks, filepath.Join(dir, "disk"))
	}
	v.Format(g.flags()...)
	v.Mount()
	start := time.Now()
	write(t, v)
	writing := time.Since(start)
	v.Wait() // for any stripes that were cut short to be written again
	v.Unmount()
	old := shardsOf(t, v.Disks[0])
	for _, d := range drives {
		d.Unmount()
		d.Mount()
	}
	v.Mount(mountFlags...)
	v.Wait()

	count := func() (requests, bytes int64) {
		for _, d := range drives[1:] {
			r, b := d.Reads()
			requests, bytes = requests+r, bytes+b
		}
		return requests, bytes
	}
	requestsBefore, bytesBefore := count()
	blank(t, v.Disks[0])
	v.Wait()
	requests, bytes := count()
	requests, bytes = requests-requestsBefore, bytes-bytesBefore

	holdsShards(t, v.Disks[0], old)
	repair := v.Status().Repair
	near(t, "rebuilt bytes over the size of the shards", ratio(repair.RebuiltBytes, old.Bytes()), 1)
	return repairCost{
		read: ratio(repair.ReadBytes, repair.RebuiltBytes), sent: ratio(repair.SentBytes, repair.RebuiltBytes),
		devices: ratio(bytes, repair.RebuiltBytes), pieceKiB: ratio(bytes, requests) / KiB, writing: writing,
	}
}

func largeFile(t *testing.T, v *rig.Volume) {
	rig.WriteFile(t, v.Path("large"), rig.Seed(t), rig.Size[int64](144*MiB, GiB))
}

func sourceTree(t *testing.T, v *rig.Volume) {
	rig.Exec(t, "cp", "-a", goSource(t, "cmd"), v.Path(data))
}

// This runs alone. A starved writer leaves a tail in the journal at every timed
// commit, and a rebuild reads the journal too.
func TestRepairCostsWhatTheCodePromises(t *testing.T) {
	for _, c := range []struct {
		code       geometry
		minimize   string
		tree       bool
		read, sent float64
	}{
		{code: geometry{"ia", 6, 3, 5}, read: 7.0 / 3, sent: 7.0 / 3},
		{code: geometry{"ia", 6, 3, 5}, minimize: "traffic", read: 10.0 / 3, sent: 5.0 / 3},
		{code: geometry{"rs", 6, 3, 3}, read: 3, sent: 3},
		{code: geometry{"clay", 6, 3, 5}, read: 5.0 / 3, sent: 5.0 / 3},
		{code: geometry{"clay", 6, 4, 5}, read: 2.5, sent: 2.5},
		{code: geometry{"clay", 6, 4, 5}, tree: true, read: 2.5, sent: 2.5},
		{code: geometry{"clay", 9, 6, 8}, read: 8.0 / 3, sent: 8.0 / 3},
		{code: geometry{"clay", 12, 9, 11}, read: 11.0 / 3, sent: 11.0 / 3},
	} {
		name, write, flags := c.code.String(), largeFile, []string(nil)
		if c.tree {
			name, write = name+"-tree", sourceTree
		}
		if c.minimize != "" {
			name, flags = name+"-"+c.minimize, []string{"--minimize", c.minimize}
		}
		t.Run(name, func(t *testing.T) {
			cost := measureRepair(t, c.code, write, flags...)
			near(t, "read, by the daemon's count", cost.read, c.read)
			near(t, "sent, by the daemon's count", cost.sent, c.sent)
			near(t, "read, by the devices' count", cost.devices, c.read)
			t.Logf("average read request: %.0f KiB", cost.pieceKiB)
			// Each timed commit cuts a stripe short, so on a starved machine a quick
			// run's few stripes are not bulk data.
			bulk := !c.tree && (rig.Full() || cost.writing < 3*time.Second)
			if bulk && c.code.n <= 9 && cost.pieceKiB < 128 {
				t.Error("repair reads in pieces under 128 KiB")
			}
		})
	}
}
