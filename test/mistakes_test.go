package test

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestMistakesAreNamedAndChangeNothing(t *testing.T) {
	t.Parallel()
	v := rig.On(t)
	v.Env = []string{"XDG_STATE_HOME=" + rig.Scratch(t)}
	for _, dir := range []string{"e1", "e2", "e3", "e4", "used/sub", "outer/inner", "home-of-disks"} {
		rig.Check(t, os.MkdirAll(filepath.Join(v.Dir, dir), 0o755))
	}
	rig.WriteFile(t, filepath.Join(v.Dir, "file"), 1, 10)
	rig.Check(t, os.Symlink("e1", filepath.Join(v.Dir, "alias")))
	v.Must("format", "a1", "a2", "a3", "a4")
	v.Must("format", "b1", "b2")
	v.Must("format", "home-of-disks/c1", "home-of-disks/c2")

	for _, c := range []struct {
		command string
		// Each element of names is one thing that the message must have, in any of its wordings.
		names []string
	}{
		{"format a1 a2 a3 a4", []string{"a1", "already|belongs"}},
		{"format e1 new a3", []string{"a3", "already|belongs"}},
		{"format e1 new used", []string{"used", "not empty"}},
		{"format e1 e2 e1/", []string{"e1", "twice|same"}},
		{"format e1 e2 alias", []string{"alias|e1", "twice|same"}},
		{"format new e1 new", []string{"new", "twice|same"}},
		{"format e1 e1/sub", []string{"e1/sub", "inside"}},
		{"format outer/inner outer", []string{"outer", "inside"}},
		{"format e1 no/parent", []string{"no/parent|/no", "parent|exist"}},
		{"format e1 file", []string{"file", "directory"}},
		{"format e1", []string{"two|2"}},
		{"format --data 4 --parity 2 e1 e2 e3 new", []string{"6", "4"}},
		{"format --parity 4 e1 e2 e3 new", []string{"parity"}},
		{"format --data -1 e1 e2 e3 new", []string{"data"}},
		{"format --code ia --data 3 --parity 1 --helpers 4 e1 e2 e3 new", []string{"helpers|d"}},
		{"format --code ia --data 4 --parity 2 e1 e2 e3 e4 new1 new2", []string{"ia", "clay"}},
		{"format --code raid5 e1 e2 new", []string{"raid5", "clay"}},
		{"mount a1 a2 b1 b2 mnt", []string{"b1", "volume"}},
		{"mount a1 a2 a3 a1 mnt", []string{"a1", "twice|same"}},
		{"mount e1 e2 mnt", []string{"label|format"}},
		{"mount a1 a2 a3 a4 nowhere", []string{"nowhere"}},
		{"mount home-of-disks/c1 home-of-disks/c2 home-of-disks", []string{"c1", "inside"}},
		{"mount -o nonsense a1 a2 a3 a4 mnt", []string{"nonsense"}},
		{"mount --minimize cost a1 a2 a3 a4 mnt", []string{"reads", "traffic"}},
		{"unmount mnt", []string{"mnt", "no msrfs volume"}},
		{"wait e1", []string{"e1", "no msrfs volume"}},
	} {
		t.Run(c.command, func(t *testing.T) {
			untouched(t, []string{v.Dir}, func() { refused(t, v.Run(strings.Fields(c.command)...), c.names...) })
		})
	}
	untouched(t, []string{v.Dir}, func() {
		mentions(t, v.Must("format", "--dry-run", "e1", "e2", "e3", "new"), "ia")
		v.Expect(exitUsage, "mount", "mnt")
		v.Expect(exitUsage, "status", "--no-such-flag", "mnt")
	})
}

// refused demands that a command failed, and named each thing in one of the
// wordings that | separates.
func refused(t *testing.T, r rig.Result, names ...string) {
	t.Helper()
	if r.Code != exitFailed && r.Code != exitUsage || strings.Contains(r.Stderr, "goroutine ") {
		t.Fatalf("want a refusal, but %v", r)
	}
	for _, name := range names {
		mentions(t, r.Stderr, strings.Split(name, "|")...)
	}
}

func TestMistakesOnAMountedVolumeAreNamedAndChangeNothing(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	want := fill(t, v, MiB)
	v.Must("format", "b1", "b2")
	for _, dir := range []string{"mnt2", "empty", "used/sub", "mnt/inside"} {
		rig.Check(t, os.MkdirAll(filepath.Join(v.Dir, dir), 0o755))
	}
	var bystanders []string
	for _, dir := range []string{"mnt2", "empty", "used", "b1", "mnt/inside"} {
		bystanders = append(bystanders, filepath.Join(v.Dir, dir))
	}
	before := v.Status()

	for command, names := range map[string][]string{
		"mount d1 d2 d3 d4 mnt2":            {"in use|already mounted"},
		"mount b1 b2 mnt":                   {"mnt", "already|mounted"},
		"format d1 empty":                   {"d1", "in use|already|belongs"},
		"replace mnt d9 empty":              {"d9"},
		"replace mnt d1 used":               {"used", "not empty"},
		"replace mnt d1 d2":                 {"d2", "already|same"},
		"replace mnt d1 b1":                 {"b1", "volume"},
		"replace mnt d1 mnt/inside":         {"inside"},
		"add mnt d1":                        {"d1", "already|same"},
		"add mnt d1/sub":                    {"inside"},
		"add mnt empty used":                {"used", "not empty"},
		"remove mnt d1":                     {"disks", "add|reshape"},
		"reshape --data 4 --parity 2 mnt":   {"6", "add"},
		"reshape --code ia --helpers 9 mnt": {"9"},
		"offline mnt d9":                    {"d9"},
		"extract --to mnt/inside/x b1 d1/":  {"volume"},
	} {
		t.Run(command, func(t *testing.T) {
			untouched(t, bystanders, func() { refused(t, v.Run(strings.Fields(command)...), names...) })
		})
	}
	v.Wait()
	after := v.Status()
	sameDisk := func(i int) bool {
		return after.Disks[i].ID == before.Disks[i].ID && after.Disks[i].State == before.Disks[i].State
	}
	if after.Code != before.Code || len(after.Disks) != 4 || !sameDisk(0) || !sameDisk(1) {
		t.Errorf("the volume went from %+v to %+v", before, after)
	}
	want.Verify(t, v.Path(data))
}

func TestDisksIndexAndControlArePrivateToTheOwner(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	fill(t, v, MiB)
	v.Wait()

	// The stranger may not be able to reach the binary where it was built.
	binary := filepath.Join(v.Dir, "msrfs")
	rig.Exec(t, "install", "-m", "755", rig.Binary(t), binary)
	cmd := v.Command("offline", v.Mnt, v.Disks[0])
	cmd.Path = binary
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	refused(t, rig.Start(t, cmd).Wait(), "owner|root|permission")
	v.Must("status", "--check", v.Mnt)
	v.Unmount()

	for _, top := range slices.Concat(v.Disks, []string{v.State}) {
		rig.Check(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
			switch {
			case err != nil:
				return err
			case info.IsDir() && info.Mode()&0o077 == 0:
				return fs.SkipDir
			case !info.IsDir() && info.Mode()&0o077 != 0:
				t.Errorf("others can reach %s, whose mode is %v", path, info.Mode())
			}
			return nil
		}))
	}
}
