package install

import (
	"debug/buildinfo"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestTheNoticesCoverEveryModuleInTheProgram(t *testing.T) {
	t.Parallel()
	info, err := buildinfo.ReadFile(rig.Binary(t))
	rig.Check(t, err)
	notices := rig.Exec(t, "../../packaging/notices")
	for _, module := range info.Deps {
		if !strings.Contains(notices, "== "+module.Path+" "+module.Version+": ") {
			t.Errorf("%s %s has no notice", module.Path, module.Version)
		}
	}
	expect.Contains(t, notices, "The Go Authors", "badger/v4", "Apache License")
}

func TestGoRunAsRootKeepsOutOfTheCallersHome(t *testing.T) {
	t.Parallel()
	bin, home := rig.Scratch(t), rig.Scratch(t)
	// This sudo passes everything on, as sudo -E does.
	write(t, filepath.Join(bin, "sudo"), "#!/bin/sh\nshift\nexec \"$@\"\n")
	rig.Check(t, os.Chmod(filepath.Join(bin, "sudo"), 0o755))
	places := rig.Exec(t, "env", "PATH="+bin+":"+os.Getenv("PATH"), "HOME="+home, "XDG_CONFIG_HOME="+home, "GOCACHE="+home+"/cache", "GOPATH="+home+"/go",
		"../as-root", "go", "env", "GOCACHE", "GOMODCACHE", "GOPATH", "GOENV", "GOTELEMETRYDIR")
	if strings.Count(places, "\n") != 5 || strings.Contains(places, home) {
		t.Errorf("go would write to:\n%s", places)
	}
}
