package remote

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// sixHosts is a mounted 3+3 volume with each disk on a host of its own.
type sixHosts struct {
	*rig.Volume
	t     *testing.T
	hosts []*host
	files rig.Files
}

// onSixHosts encrypts the volume if it is given the flags of a key.
func onSixHosts(t *testing.T, family string, key ...string) *sixHosts {
	s := newSite(t)
	v := &sixHosts{t: t}
	var urls []string
	for i := range 6 {
		v.hosts = append(v.hosts, s.newHost(fmt.Sprint("host", i+1)))
		urls = append(urls, v.hosts[i].url())
	}
	v.Volume = rig.On(t, urls...)
	v.Flags = append([]string{"--ssh-command", s.sshCommand()}, key...)
	if said := v.Format(append([]string{"--code", family, fmt.Sprint("--encrypt=", len(key) > 0)}, v.Flags...)...); !strings.Contains(said, "3 of its 6 hosts") {
		t.Errorf("format does not say how many hosts can be lost:\n%s", said)
	}
	v.Mount()
	seed := rig.Seed(t)
	v.files = rig.WriteTree(t, v.Path("data"), seed, rig.Size(30, 3000))
	v.files["large"] = rig.WriteFile(t, v.Path("data", "large"), seed, rig.Size[int64](48*rig.MiB, rig.GiB))
	v.Wait()
	return v
}

func (v *sixHosts) shards(h *host) rig.Files {
	shards := rig.ReadTree(v.t, filepath.Join(h.dir, "shards"))
	for name, shard := range shards {
		shard.Modified = 0
		shards[name] = shard
	}
	return shards
}

// received counts what has come in from every host but one.
func (v *sixHosts) received(except *host) (bytes int64) {
	for _, h := range v.hosts {
		if h != except {
			bytes += h.sent.Load()
		}
	}
	return bytes
}

// lose deletes a disk. It goes by a rename so that it cannot race with a write.
func (v *sixHosts) lose(h *host) {
	rig.Check(v.t, os.Rename(h.dir, h.dir+".lost"))
	v.UntilDisk(h.url(), report.DiskMissing, report.DiskFaulted)
	rig.Check(v.t, os.RemoveAll(h.dir+".lost"))
}

// rebuild replaces a disk, and demands its exact shards back at a cost in bytes
// received per byte rebuilt.
func (v *sixHosts) rebuild(h *host, want float64) {
	v.t.Helper()
	old := v.shards(h)
	v.lose(h)
	before := v.received(h)
	rig.Check(v.t, os.Mkdir(h.dir, 0o700))
	v.Wait()
	cost := float64(v.received(h)-before) / float64(old.Bytes())
	v.t.Logf("%s: received %.3f bytes for each of %d rebuilt", h.name, cost, old.Bytes())
	if diff := old.Diff(v.shards(h)); diff != "" {
		v.t.Fatalf("%s was rebuilt differently:\n%s", h.name, diff)
	}
	if math.Abs(cost/want-1) > 0.05 {
		v.t.Errorf("want %.2f", want)
	}
}

// Roles rotate, so half of each disk is parity. Had that cost any more than the
// data, no disk would come within 5% of the bound.
func TestSixRemoteDisksRebuildExactlyAtTheBoundAndAnyThreeCanGo(t *testing.T) {
	t.Parallel()
	v := onSixHosts(t, "ia")
	for _, h := range rig.Size(v.hosts[1:3], v.hosts) {
		v.rebuild(h, 5.0/3)
	}

	before := v.received(nil)
	v.Must("scrub", v.Mnt)
	if moved := v.received(nil) - before; moved > v.files.Bytes()/4 {
		t.Errorf("a scrub of %d bytes of files moved %d", v.files.Bytes(), moved)
	}

	v.Unmount()
	for _, gone := range []string{v.hosts[0].dir, v.hosts[3].dir, v.State} {
		rig.Check(t, os.RemoveAll(gone))
	}
	v.hosts[4].cut()
	v.Mount()
	v.files.Verify(t, v.Path("data"))
}

func TestReedSolomonReceivesThreeBytesForEachRebuilt(t *testing.T) {
	t.Parallel()
	v := onSixHosts(t, "rs")
	v.rebuild(v.hosts[2], 3)
}
