package recovery

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

// The exit codes that scripts rely on.
const (
	exitFailed  = 1
	exitReduced = 3
	exitLost    = 4
)

const (
	filmSeed, filmBytes = 2, 4 * rig.MiB
	blockBytes          = 4 * rig.KiB
)

// section is the commands under one heading, and those that a test has run.
type section struct {
	commands []string
	ran      map[string]bool
}

// reader is someone who has the page's volume, and follows one section. The page's paths
// stand for places in a scratch directory.
type reader struct {
	*rig.Volume
	t       *testing.T
	section *section
	files   rig.Files
}

func newReader(t *testing.T, s *section) *reader {
	r := &reader{Volume: rig.New(t, 6), t: t, section: s}
	r.State = ""
	rig.Check(t, os.Mkdir(r.at("/bin"), 0o755))
	rig.Check(t, os.Symlink(rig.Binary(t), r.at("/bin/msrfs")))
	return r
}

func (r *reader) at(path string) string {
	return filepath.Join(r.Dir, strings.TrimPrefix(path, "/mnt"))
}

// shell runs a line that stands for what happens to the reader, and demands success.
func (r *reader) shell(line string) string {
	r.t.Helper()
	return r.expect(0, line)
}

func (r *reader) expect(code int, line string) string {
	r.t.Helper()
	local := strings.NewReplacer("/srv/tank", r.Mnt, "/mnt/", r.Dir+"/", "/rescue", r.at("/rescue"), "/var/tmp/", r.Dir+"/")
	cmd := exec.Command("sh", "-c", local.Replace(line))
	cmd.Dir, cmd.Env = r.Dir, append(r.Command().Env, "PATH="+r.at("/bin")+":"+os.Getenv("PATH"))
	result := rig.Start(r.t, cmd).Wait()
	if result.Code != code {
		r.t.Fatalf("want exit code %d, but %v", code, result)
	}
	return result.Output()
}

// follow runs one of the section's commands, and demands an exit code.
func (r *reader) follow(code int, command string) string {
	r.t.Helper()
	if !slices.Contains(r.section.commands, command) {
		r.t.Fatalf("the section does not say `%s`, but %q", command, r.section.commands)
	}
	r.section.ran[command] = true
	return r.expect(code, command)
}

// start formats and mounts the volume, and fills it.
func (r *reader) start(formatFlags, mountFlags string) {
	r.t.Helper()
	r.Format(strings.Fields(formatFlags)...)
	r.shell("msrfs mount " + mountFlags + " /mnt/d[1-6] /srv/tank")
	r.files = rig.WriteTree(r.t, r.Mnt, 1, 20)
	r.files["film"] = rig.WriteFile(r.t, r.Path("film"), filmSeed, filmBytes)
	r.Wait()
}

func (r *reader) sees(output string, phrases ...string) {
	r.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			r.t.Fatalf("no %q in:\n%s", phrase, output)
		}
	}
}

func (r *reader) neverSees(output string, phrases ...string) {
	r.t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(output, phrase) {
			r.t.Fatalf("%q in:\n%s", phrase, output)
		}
	}
}

// whole is intact for a volume that must be healthy.
func (r *reader) whole() {
	r.t.Helper()
	r.Wait()
	r.shell(scrub)
	r.intact()
}

// intact demands that every file can be read from the disks.
func (r *reader) intact() {
	r.t.Helper()
	rig.DropCache(r.t, r.Mnt)
	r.files.Verify(r.t, r.Mnt)
}
