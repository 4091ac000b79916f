package snapshots

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.MainSideBySide(m) }

// sh runs a script in a directory, with msrfs on its PATH, and returns what it printed.
func sh(t *testing.T, dir, script string) string {
	t.Helper()
	return rig.Exec(t, "bash", "-euo", "pipefail", "-c", `cd "$0"; msrfs() { "$bin" "$@"; }; bin=$1; `+script, dir, rig.Binary(t))
}

func at(v *rig.Volume, snapshot string, names ...string) string {
	return v.Path(append([]string{".msrfs", "snapshots", snapshot}, names...)...)
}

func list(t *testing.T, v *rig.Volume) (all []report.Snapshot) {
	t.Helper()
	rig.Check(t, json.Unmarshal([]byte(v.Must("snapshot", "list", "--json", v.Mnt)), &all))
	return all
}

func names(t *testing.T, v *rig.Volume) (all []string) {
	t.Helper()
	for _, s := range list(t, v) {
		all = append(all, s.Name)
	}
	return all
}

// populate makes one of everything that a file can have.
func populate(t *testing.T, dir string) {
	t.Helper()
	rig.WriteFile(t, filepath.Join(dir, "big"), 1, 6*rig.MiB)
	sh(t, dir, `mkdir -p a/b empty; seq 50000 > a/text; ln a/text a/b/link; ln -s ../text a/b/symlink; mkfifo fifo; mknod null c 1 3
		cp --reflink=auto big a/clone; truncate -s 40M sparse; echo middle | dd of=sparse bs=1M seek=20 conv=notrunc status=none
		printf odd > "$(printf 'odd\n\377name')"; chown 12:34 a/text; chmod 4750 a/text; setfattr -n user.note -v kept a/text
		setfacl -m u:56:rw big; setfacl -d -m g:78:rx a; touch -d @1000000000.5 a/b`)
}

// describe lists all that programs can see of a tree, but for inode numbers.
func describe(t *testing.T, dir string) string {
	t.Helper()
	return sh(t, dir, `find . -printf '%p %y %m %U:%G %n %s %b %T@ %C@ %l\n' | sort; find . -type f -print0 | sort -z | xargs -0r cksum
		find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex`)
}

func same(t *testing.T, what, want, got string) {
	t.Helper()
	if want != got {
		t.Fatalf("%s differs. Want:\n%s\nGot:\n%s", what, want, got)
	}
}

func shards(t *testing.T, v *rig.Volume) (paths []string) {
	t.Helper()
	for _, d := range v.Disks {
		found, err := filepath.Glob(filepath.Join(d, "shards", "*"))
		rig.Check(t, err)
		paths = append(paths, found...)
	}
	return paths
}
