package test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

// layers lists the packages from the top down. A package may import those after
// it. An entry also stands for the packages under it.
var layers = []string{
	"test",
	"packaging",
	"cmd/msrfs",
	"internal/importer",
	"internal/daemon",
	"internal/extract",
	"internal/sim",
	"fs",
	"internal/admin",
	"internal/render",
	"internal/volume",
	"internal/advice",
	"internal/damage",
	"internal/snapshot",
	"internal/delta",
	"internal/stream",
	"internal/stripelog/logtest",
	"internal/tree",
	"internal/foreground",
	"internal/reclaim",
	"internal/repair",
	"internal/work",
	"internal/audit",
	"internal/stripelog",
	"internal/admit",
	"internal/commit",
	"internal/space",
	"internal/catalog",
	"internal/pool",
	"metadata",
	"internal/scatter",
	"internal/names",
	"internal/history",
	"internal/address",
	"internal/ledger",
	"internal/numbering",
	"internal/settings",
	"internal/engine",
	"internal/journal",
	"internal/segment",
	"internal/frames",
	"internal/seal",
	"internal/fields",
	"internal/gate",
	"internal/disk",
	"internal/capacity",
	"placement",
	"codec",
	"gf",
	"internal/report",
	"internal/buffer",
	"internal/moment",
	"internal/cache",
	"internal/parallel",
}

// soleUsers gives the one layer that may import each of these libraries.
var soleUsers = map[string]string{
	"bazil.org/fuse":              "fs",
	"github.com/dgraph-io/badger": "internal/engine",
}

func under(path, top string) bool { return path == top || strings.HasPrefix(path, top+"/") }

func layerOf(t *testing.T, pkg string) int {
	t.Helper()
	for i, layer := range layers {
		if under(pkg, layer) {
			return i
		}
	}
	t.Fatalf("%s is in no layer: add it to the list in this file and to docs/design.md", pkg)
	return 0
}

func TestImportsPointOneWay(t *testing.T) {
	const module = "github.com/msrfs/msrfs/"
	checked := 0
	rig.Check(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == ".." {
			return err
		}
		if entry.IsDir() && (strings.ContainsAny(entry.Name()[:1], "._") || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		pkg := filepath.Dir(strings.TrimPrefix(path, "../"))
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			if own, ok := strings.CutPrefix(imported, module); ok {
				checked++
				if layerOf(t, own) < layerOf(t, pkg) {
					t.Errorf("%s imports %s, which is above it", path, own)
				}
			}
			for library, user := range soleUsers {
				if under(imported, library) && !under(pkg, user) {
					t.Errorf("%s imports %s, which only %s may", path, imported, user)
				}
			}
		}
		return nil
	}))
	if checked == 0 {
		t.Fatal("found no imports to check")
	}
}
