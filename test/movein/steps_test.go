package movein

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/importer"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

// meddler is a mount that does something between the copying of a batch and its reading back.
type meddler struct {
	admin.Mount
	meddle func() error
}

func (m meddler) Flush(ctx context.Context) error { return errors.Join(m.Mount.Flush(ctx), m.meddle()) }

// This is not parallel, since other tests' children would hold its files open.
func TestASourceStaysUnlessItsCopyIsKnownToBeGood(t *testing.T) {
	v := rig.Mounted(t, 3)
	mount, err := admin.Find(v.Mnt)
	rig.Check(t, err)
	const sameTimes = `touch -r "$f" ../times; printf X | dd of="$f" conv=notrunc status=none; touch -r ../times "$f"`
	for _, c := range []struct {
		name string
		// These scripts run in the source: after the flush, and once the first file is read back.
		flushed, published string
		flushFails         bool
		want               string
		inVolume           bool
	}{
		{name: "changed", flushed: `f=dir/a; ` + sameTimes, want: "it changed during the import"},
		{name: "replaced", flushed: `cp -p dir/a c; mv c dir/a`, want: "it changed during the import"},
		{name: "changed-late", published: `f=dir/a; ` + sameTimes, want: "it changed during the import; the volume has it as it was", inVolume: true},
		{name: "miscopied", flushed: `f=$(grep -l first ../mnt/.msrfs-import/copy-*); ` + sameTimes, want: "did not read back the same"},
		{name: "overtaken", flushed: `echo theirs >../mnt/overtaken/dir/a`, want: "the volume has another file", inVolume: true},
		{name: "copy-deleted", published: `rm ../mnt/copy-deleted/dir/a`, want: "its copy was changed or removed"},
		{name: "copy-emptied", published: `: >../mnt/copy-emptied/dir/a`, want: "its copy was changed or removed", inVolume: true},
		{name: "unflushed", flushFails: true, want: "no flush"},
	} {
		from := filepath.Join(v.Dir, c.name)
		rig.Check(t, os.MkdirAll(from+"/dir", 0o755))
		sh(t, from, "echo first >dir/a; echo second >dir/b; touch -d 2001-01-01 dir")
		said := ""
		o := importer.Options{
			MountPoint: v.Mnt, To: c.name, Sources: []string{from}, Move: true,
			Volume: meddler{mount, func() error {
				if sh(t, from, c.flushed); c.flushFails {
					return errors.New("no flush")
				}
				return nil
			}},
			Problem: func(_ string, cause error) { said += cause.Error() },
			Warn:    func(message string) { t.Error(message) },
			Planned: func(importer.Totals) {},
			Progress: func(int64) {
				if c.published != "" && exists(v.Mnt, c.name, "dir/a") {
					sh(t, from, c.published)
					c.published = ""
				}
			},
		}
		if _, err := importer.Run(t.Context(), o); err != nil {
			said += err.Error()
		}
		expect.Contains(t, said, c.want)
		if !exists(from, "dir/a") || exists(v.Mnt, c.name, "dir/a") != c.inVolume || exists(from, "dir/b") != c.flushFails {
			t.Errorf("%s leaves:\n%s", c.name, sh(t, v.Dir, "find "+c.name+" mnt/"+c.name))
		}
		if c.flushFails {
			// The directory's own time must outlast the run that stopped, and a change in the source.
			sh(t, from, "touch dir")
			v.Must("import", "--move", "--to", c.name, v.Mnt, from)
			expect.Contains(t, sh(t, v.Path(c.name), "stat -c %y dir; getfattr -d dir . | wc -c"), "2001-01-01", "\n0\n")
		}
	}
}

func TestAFileThatComesAfterTheScanIsListed(t *testing.T) {
	v := rig.Mounted(t, 3)
	mount, err := admin.Find(v.Mnt)
	rig.Check(t, err)
	sh(t, v.Dir, "mkdir -p from/dir/sub; echo a >from/dir/sub/a")
	var listed []string
	_, err = importer.Run(t.Context(), importer.Options{
		Volume: mount, MountPoint: v.Mnt, To: ".", Sources: []string{v.Dir + "/from"}, Move: true,
		Planned:  func(importer.Totals) { sh(t, v.Dir, "echo b >from/dir/sub/b; mkdir from/new") },
		Problem:  func(path string, _ error) { listed = append(listed, path) },
		Warn:     func(message string) { t.Error(message) },
		Progress: func(int64) {},
	})
	if want := []string{v.Dir + "/from/dir/sub/b", v.Dir + "/from/new"}; err != nil || !slices.Equal(listed, want) {
		t.Errorf("listed %q, %v; want %q", listed, err, want)
	}
}
