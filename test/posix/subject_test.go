package posix

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

type features uint64

const (
	compressed features = 1 << iota
	encrypted
)

// subject is a volume of the model test, and the snapshots that it must have.
type subject struct {
	*rig.Volume
	features features
	// shots has the oldest first.
	shots []shot
	// keys counts those that it has had.
	keys int
}

func newSubject(t *testing.T, mode string, f features) *subject {
	v := &subject{Volume: rig.New(t, 6), features: f}
	var flags []string
	v.Flags = []string{"-o", mode}
	if f&compressed != 0 {
		flags = append(flags, "--compress", "zstd")
	}
	if f&encrypted != 0 {
		v.Flags = append(v.Flags, "--key-file", v.newKeyFile(t))
		flags = append(flags, "--encrypt", "--key-file", v.Flags[len(v.Flags)-1])
	}
	t.Logf("%s is formatted with %q", v.Mnt, flags)
	v.Format(flags...)
	v.Mount()
	return v
}

func (v *subject) newKeyFile(t *testing.T) string {
	v.keys++
	path := filepath.Join(v.Dir, fmt.Sprint("key", v.keys))
	rig.Check(t, os.WriteFile(path, fmt.Appendf(nil, "the passphrase of %s\n", path), 0o600))
	return path
}

// changeKey leaves an encrypted volume with one key, which is new.
func (v *subject) changeKey(t *testing.T) {
	if v.features&encrypted == 0 {
		return
	}
	old, file := askJSON[report.Key](t, v, "key")[0], v.newKeyFile(t)
	v.Must("key", "add", "--new-key-file", file, v.Mnt)
	v.Must("key", "remove", v.Mnt, old.ID)
	v.Flags[len(v.Flags)-1] = file
}

// askJSON runs the list command of a noun.
func askJSON[T report.Key | report.Snapshot](t *testing.T, v *subject, noun string) (list []T) {
	rig.Check(t, json.Unmarshal([]byte(v.Must(noun, "list", "--json", v.Mnt)), &list))
	return list
}

func (v *subject) top(s shot) string { return v.Path(".msrfs/snapshots", s.name, "top") }

// empty demands that a scrub finds nothing, and that no shard outlives the files and the snapshots.
func (v *subject) empty(t *testing.T) {
	v.Must("scrub", v.Mnt)
	status := v.Status()
	want(t, "bytes that a scrub healed", status.Scrub.HealedBytes, 0)
	want(t, "problems", strings.Join(status.Problems, "; "), "")
	for _, s := range v.shots {
		v.Must("snapshot", "delete", v.Mnt, s.name)
	}
	rig.Check(t, os.RemoveAll(v.Path("top")))
	// The kernel then holds no file that has lost its name.
	v.Remount()
	v.Wait()
	for _, d := range v.Disks {
		shards, err := filepath.Glob(d + "/shards/*")
		rig.Check(t, err)
		want(t, "the shards that are left", strings.Join(shards, " "), "")
	}
}
